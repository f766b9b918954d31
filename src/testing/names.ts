// The system calls that change a directory, with the checks that the kernel makes before it asks.
import { RenameFlag } from "../../protocol/call-flags.ts";
import type { EntryOut } from "../../protocol/struct-types.ts";
import { FileType } from "../filesystem/attributes.ts";
import { CallError, hasCode } from "./errors.ts";
import type { Inode } from "./inodes.ts";
import { Access, type Syscall } from "./syscall.ts";

export interface RenameOptions {
  /** Fail with EEXIST if the new name exists. */
  readonly noReplace?: boolean | undefined;
  /** Swap the two names. */
  readonly exchange?: boolean | undefined;
}

export const UMASK = 0o022;
const STICKY = 0o1000;

type Maker = (parent: Inode, name: string) => Promise<{ body: EntryOut }>;

/** Counts a new entry, which must be of the type asked for. */
export function enterNew(call: Syscall, parent: Inode, name: string, type: number, entry: EntryOut): Inode {
  const inode = call.enter(parent, name, entry);
  if (inode.type === type) return inode;
  throw new CallError("EIO", `the new entry has type 0o${inode.type.toString(8)}, not 0o${type.toString(8)}`);
}

export async function make(call: Syscall, path: string, type: number, send: Maker): Promise<void> {
  const { parent, name, wantsDirectory } = await call.walk(path, "leave");
  await call.locked([parent], async () => {
    if (name === undefined || (await call.lookup(parent, name))) throw new CallError("EEXIST", "the name exists");
    if (wantsDirectory && type !== FileType.directory) throw new CallError("ENOENT", "no such directory");
    call.permit(parent, Access.write);
    enterNew(call, parent, name, type, (await send(parent, name)).body);
  });
}

export async function link(call: Syscall, existing: string, path: string): Promise<void> {
  const inode = await call.find(existing, false);
  await make(call, path, inode.type, async (parent, name) => {
    if (inode.isDirectory) throw new CallError("EPERM", "a directory cannot be linked");
    return call.send(parent, { operation: "LINK", name, body: { oldnodeid: inode.id } }).catch(declinedAs("EPERM"));
  });
}

/** Turns ENOSYS into the error that programs see in its place. */
export function declinedAs(code: "EPERM" | "EINVAL" | "EOPNOTSUPP"): (error: unknown) => never {
  return (error) => {
    if (!hasCode(error, "ENOSYS")) throw error;
    throw new CallError(code, `the filesystem does not implement ${error.operation}`, error.operation, error);
  };
}

function permitRemoval(call: Syscall, parent: Inode, inode: Inode, asDirectory: boolean): void {
  call.permit(parent, Access.write);
  if (parent.attr.mode & STICKY && !call.owns(parent) && !call.owns(inode)) {
    throw new CallError("EPERM", "the directory is sticky");
  }
  if (asDirectory && !inode.isDirectory) throw new CallError("ENOTDIR", "not a directory");
  if (!asDirectory && inode.isDirectory) throw new CallError("EISDIR", "is a directory");
}

export async function remove(call: Syscall, path: string, operation: "UNLINK" | "RMDIR"): Promise<void> {
  const { parent, name, wantsDirectory } = await call.walk(path, "leave");
  if (name === undefined) {
    const code = /\.\.\/*$/.test(path) ? "ENOTEMPTY" : /\.\/*$/.test(path) ? "EINVAL" : "EBUSY";
    throw new CallError(operation === "UNLINK" ? "EISDIR" : code, "the path does not end in a name");
  }
  await call.locked([parent], async () => {
    const inode = await call.lookup(parent, name);
    if (!inode) throw new CallError("ENOENT", "no such file or directory");
    if (wantsDirectory && !inode.isDirectory) throw new CallError("ENOTDIR", "not a directory");
    permitRemoval(call, parent, inode, operation === "RMDIR");
    await call.send(parent, { operation, name });
    call.kernel.inodes.setName(parent, name, undefined);
  });
}

export async function rename(call: Syscall, from: string, to: string, options: RenameOptions): Promise<void> {
  const { noReplace = false, exchange = false } = options;
  if (noReplace && exchange) throw new CallError("EINVAL", "noReplace and exchange exclude each other");
  const source = await call.walk(from, "leave");
  const target = await call.walk(to, "leave");
  const { name, parent } = source;
  const { name: newname, parent: newParent } = target;
  if (name === undefined || newname === undefined) {
    throw new CallError(name !== undefined && noReplace ? "EEXIST" : "EBUSY", "the path does not end in a name");
  }
  await call.locked([parent, newParent], async () => {
    const moved = await call.lookup(parent, name);
    if (!moved) throw new CallError("ENOENT", "no such file or directory");
    const replaced = await call.lookup(newParent, newname);
    if (replaced && noReplace) throw new CallError("EEXIST", "the new name exists");
    if (!replaced && exchange) throw new CallError("ENOENT", "there is nothing to exchange with");
    const atTarget = exchange ? replaced : moved;
    if ((source.wantsDirectory && !moved.isDirectory) || (target.wantsDirectory && !atTarget?.isDirectory)) {
      throw new CallError("ENOTDIR", "not a directory");
    }
    if (target.ancestors.includes(moved)) throw new CallError("EINVAL", "a directory cannot move into itself");
    if (replaced && source.ancestors.includes(replaced)) {
      throw new CallError(exchange ? "EINVAL" : "ENOTEMPTY", "the new name is above the old one");
    }
    if (moved === replaced) return;
    permitRemoval(call, parent, moved, moved.isDirectory);
    if (replaced) permitRemoval(call, newParent, replaced, (exchange ? replaced : moved).isDirectory);
    else call.permit(newParent, Access.write);
    for (const inode of exchange ? [moved, replaced] : [moved]) {
      if (parent !== newParent && inode?.isDirectory) call.permit(inode, Access.write);
    }
    const flags = noReplace ? RenameFlag.NOREPLACE : exchange ? RenameFlag.EXCHANGE : 0;
    const newdir = newParent.id;
    await (flags === 0
      ? call.send(parent, { operation: "RENAME", name, newname, body: { newdir } })
      : call
          .send(parent, { operation: "RENAME2", name, newname, body: { newdir, flags } })
          .catch(declinedAs("EINVAL")));
    call.kernel.inodes.setName(newParent, newname, moved);
    call.kernel.inodes.setName(parent, name, exchange ? replaced : undefined);
  });
}
