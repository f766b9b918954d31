import { GetattrFlag } from "../../protocol/constants.ts";
import { nameLength, quote } from "../../protocol/names.ts";
import type { Attr, EntryOut } from "../../protocol/struct-types.ts";
import type { Operation, SuccessfulReply } from "../../protocol/types.ts";
import { FileType, typeOf } from "../filesystem/attributes.ts";
import type { Sendable } from "../transport/peer.ts";
import { CallError, unless } from "./errors.ts";
import type { Inode } from "./inodes.ts";
import type { Kernel } from "./kernel.ts";
import type { CallerOptions } from "./options.ts";

export const Access = { read: 4, write: 2, execute: 1 } as const;

const MAX_SYMLINKS = 40;
const MAX_PATH_BYTES = 4095;
const MAX_NAME_BYTES = 1024;

/** Where a path ends. */
export interface Place {
  /** The directories from the root down to `parent`. */
  readonly ancestors: readonly Inode[];
  readonly parent: Inode;
  /** Undefined for the root, and for a path that ends in `.` or `..`. */
  readonly name: string | undefined;
  readonly inode: Inode | undefined;
  /** The path ends in a slash. */
  readonly wantsDirectory: boolean;
}

/** Runs one system call. The inodes that it meets stay known until it ends. */
export async function syscall<Result>(
  kernel: Kernel,
  caller: CallerOptions,
  name: string,
  paths: readonly string[],
  body: (call: Syscall) => Promise<Result>,
): Promise<Result> {
  const call = new Syscall(kernel, caller);
  try {
    for (const path of paths) checkPath(path);
    return await body(call);
  } catch (error) {
    throw error instanceof CallError ? error.during(name, paths) : error;
  } finally {
    for (const inode of call.pinned.reverse()) kernel.inodes.unpin(inode);
  }
}

function checkPath(path: string): void {
  if (typeof path !== "string" || path.includes("\0")) throw new TypeError("a path must be a string without a NUL");
  if (path === "") throw new CallError("ENOENT", "the path is empty");
  if (nameLength(path) > MAX_PATH_BYTES)
    throw new CallError("ENAMETOOLONG", `a path has at most ${MAX_PATH_BYTES} bytes`);
}

const componentsOf = (path: string) => path.split("/").filter((name) => name !== "");

export class Syscall {
  readonly kernel: Kernel;
  readonly caller: CallerOptions;
  readonly uid: number;
  readonly gid: number;
  readonly pinned: Inode[] = [];

  constructor(kernel: Kernel, caller: CallerOptions) {
    const { settings } = kernel.dispatcher.session;
    this.kernel = kernel;
    this.caller = caller;
    this.uid = caller.uid ?? settings.uid;
    this.gid = caller.gid ?? settings.gid;
  }

  /** Modes and owners do not bind this caller. */
  get isPrivileged(): boolean {
    return this.uid === 0 || !this.kernel.checksPermissions;
  }

  send<Name extends Operation>(inode: Inode, input: Sendable<Name>): Promise<SuccessfulReply<Name>> {
    return this.kernel.send<Name>({ ...input, nodeid: inode.id }, this.caller);
  }

  enter(parent: Inode, name: string, entry: EntryOut): Inode {
    const inode = this.kernel.inodes.enter(parent, name, entry);
    this.pinned.push(inode);
    return inode;
  }

  async lookup(parent: Inode, name: string): Promise<Inode | undefined> {
    if (nameLength(name) > MAX_NAME_BYTES)
      throw new CallError("ENAMETOOLONG", `a name has at most ${MAX_NAME_BYTES} bytes`);
    const reply = await unless(this.send(parent, { operation: "LOOKUP", name }), "ENOENT");
    if (reply?.body.nodeid) return this.enter(parent, name, reply.body);
    this.kernel.inodes.setName(parent, name, undefined);
    return undefined;
  }

  async getattr(inode: Inode, fh?: bigint): Promise<Attr> {
    const body = fh === undefined ? {} : { getattr_flags: GetattrFlag.FH, fh };
    return this.update(inode, (await this.send(inode, { operation: "GETATTR", body })).body.attr);
  }

  update(inode: Inode, attr: Attr): Attr {
    if (typeOf(attr.mode) !== inode.type) {
      const modes = `mode 0o${attr.mode.toString(8)}, but its type was 0o${inode.type.toString(8)}`;
      throw new CallError("EIO", `inode ${inode.id} now has ${modes}; a file's type must never change`);
    }
    inode.attr = attr;
    return attr;
  }

  /** Fails with EACCES unless the mode gives the caller all of `mask`. */
  permit({ attr, isDirectory }: Inode, mask: number): void {
    const shift = attr.uid === this.uid ? 6 : attr.gid === this.gid ? 3 : 0;
    const privileged = isDirectory || attr.mode & 0o111 ? 7 : 6;
    if (mask & ~(this.isPrivileged ? privileged : attr.mode >> shift)) {
      throw new CallError("EACCES", `mode 0o${(attr.mode & 0o7777).toString(8)} does not allow it to uid ${this.uid}`);
    }
  }

  owns({ attr }: Inode): boolean {
    return this.isPrivileged || attr.uid === this.uid;
  }

  /** Runs `body` alone among the calls that change these inodes, as the kernel's inode lock does. */
  locked<Result>(inodes: readonly Inode[], body: () => Promise<Result>): Promise<Result> {
    const result = Promise.all(inodes.map(({ lock }) => lock)).then(body);
    const finished = result.then(
      () => {},
      () => {},
    );
    for (const inode of inodes) inode.lock = finished;
    return result;
  }

  /** The inode at a path. */
  async find(path: string, follow = true): Promise<Inode> {
    const { inode, wantsDirectory } = await this.walk(path, follow || path.endsWith("/") ? "follow" : "look up");
    if (!inode) throw new CallError("ENOENT", "no such file or directory");
    if (wantsDirectory && !inode.isDirectory) throw new CallError("ENOTDIR", "not a directory");
    return inode;
  }

  /** Resolves a path, doing with its last name as `last` says. The filesystem's root is `/`, also for symlinks. */
  async walk(path: string, last: "follow" | "look up" | "leave"): Promise<Place> {
    const { root } = this.kernel.inodes;
    if (!this.isPrivileged) await this.getattr(root);
    const ancestors = [root];
    const names = componentsOf(path);
    let wantsDirectory = path.endsWith("/");
    for (let symlinks = 0; ; ) {
      const parent = ancestors.at(-1) ?? root;
      const name = names.shift();
      if (name === undefined) return { ancestors, parent, name, inode: parent, wantsDirectory };
      this.permit(parent, Access.execute);
      if (name === ".." && ancestors.length > 1) ancestors.pop();
      if (name === "." || name === "..") continue;
      const isLast = names.length === 0;
      const inode = isLast && last === "leave" ? undefined : await this.lookup(parent, name);
      if (inode?.type === FileType.symlink && (!isLast || last === "follow")) {
        if (++symlinks > MAX_SYMLINKS) throw new CallError("ELOOP", "too many symbolic links");
        const { target } = await this.send(inode, { operation: "READLINK" });
        if (target.startsWith("/")) ancestors.length = 1;
        wantsDirectory ||= isLast && target.endsWith("/");
        names.unshift(...componentsOf(target));
      } else if (isLast) {
        return { ancestors, parent, name, inode, wantsDirectory };
      } else if (inode?.isDirectory) {
        ancestors.push(inode);
      } else {
        throw inode
          ? new CallError("ENOTDIR", `${quote(name)} is not a directory`)
          : new CallError("ENOENT", `there is no directory ${quote(name)}`);
      }
    }
  }
}
