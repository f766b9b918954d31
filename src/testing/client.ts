import { posix } from "node:path";
import { OpenFlag } from "../../protocol/call-flags.ts";
import type { Operation } from "../../protocol/types.ts";
import type { MountStats } from "../dispatch/observers/index.ts";
import { FileType, typeOf, type Usage } from "../filesystem/attributes.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { checkOptionsOf } from "../options/index.ts";
import type { Answer, Sendable } from "../transport/peer.ts";
import { chmod, chown, type Dirent, type NewTime, type Stats, statsOf, truncate, utimes } from "./attributes.ts";
import { CallError, hasCode, unless } from "./errors.ts";
import { bytesOf, type Data, type FileHandle } from "./file-handle.ts";
import type { Inode } from "./inodes.ts";
import { Kernel } from "./kernel.ts";
import { link, make, type RenameOptions, remove, rename, UMASK } from "./names.ts";
import { flagsFrom, open } from "./open.ts";
import { CALLER_RULES, type CallerOptions, CONNECT_RULES, type ConnectOptions } from "./options.ts";
import { Access, type Syscall, syscall } from "./syscall.ts";
import { getxattr, listxattr, removexattr, setxattr, type XattrOptions } from "./xattrs.ts";

interface FileOptions {
  readonly flag?: string | number | undefined;
  readonly mode?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

interface ListOptions {
  /** Use READDIRPLUS if the filesystem has `readdirplus`. Default true. */
  readonly plus?: boolean | undefined;
}

/** `readdir` refuses more, since a listing that never ends would fill the heap. */
const MAX_LISTED = 2 ** 22;

/**
 * Connects to a filesystem as the kernel would, with no mount.
 * @throws what the filesystem's `init` threw, or OptionError for a wrong option.
 */
export async function connect(filesystem: Filesystem, options: ConnectOptions = {}): Promise<Client> {
  checkOptionsOf("connect", options, CONNECT_RULES);
  const kernel = new Kernel(filesystem, options);
  await kernel.start();
  return new Client(kernel, options);
}

/** Calls like those of `node:fs/promises`, on paths from the filesystem's root. The umask is 0o022. */
export class Client {
  readonly #kernel: Kernel;
  readonly #caller: CallerOptions;

  /** @internal */
  constructor(kernel: Kernel, caller: CallerOptions) {
    this.#kernel = kernel;
    this.#caller = caller;
  }

  /** The same connection, for another user or with a signal. */
  with(caller: CallerOptions): Client {
    checkOptionsOf("with", caller, CALLER_RULES);
    return new Client(this.#kernel, { ...this.#caller, ...caller });
  }

  stat(path: string): Promise<Stats> {
    return this.#on("stat", path, async (call, inode) => statsOf(await call.getattr(inode)));
  }

  lstat(path: string): Promise<Stats> {
    return this.#on("lstat", path, async (call, inode) => statsOf(await call.getattr(inode)), false);
  }

  statfs(path = "/"): Promise<Record<keyof Usage, number>> {
    return this.#on("statfs", path, async (call, inode) => {
      const { st } = (await call.send(inode, { operation: "STATFS" })).body;
      const { bsize, frsize, namelen } = st;
      const blocks = { blocks: Number(st.blocks), bfree: Number(st.bfree), bavail: Number(st.bavail) };
      return { bsize, frsize, namelen, ...blocks, files: Number(st.files), ffree: Number(st.ffree) };
    });
  }

  access(path: string, mask = 0): Promise<void> {
    return this.#on("access", path, async (call, inode) => {
      if (call.kernel.checksPermissions) call.permit(inode, mask);
      else await unless(call.send(inode, { operation: "ACCESS", body: { mask } }), "ENOSYS");
    });
  }

  /** `flags` are those of `fs.open`, or Linux's numbers: `OpenFlag` in `fusewire/protocol`. */
  open(path: string, flags: string | number = "r", mode = 0o666): Promise<FileHandle> {
    return this.#call("open", [path], (call) => open(call, path, flagsFrom(flags), mode));
  }

  readFile(path: string, options?: FileOptions & { readonly encoding?: undefined }): Promise<Buffer>;
  readFile(
    path: string,
    options: BufferEncoding | (FileOptions & { readonly encoding: BufferEncoding }),
  ): Promise<string>;
  async readFile(
    path: string,
    options: BufferEncoding | (FileOptions & { encoding?: BufferEncoding | undefined }) = {},
  ) {
    const { encoding, ...rest } = typeof options === "string" ? { encoding: options } : options;
    const data = await this.#using(path, "r", rest, (file) => file.readFile());
    return encoding ? data.toString(encoding) : data;
  }

  writeFile(path: string, data: Data, options: FileOptions = {}): Promise<void> {
    return this.#using(path, "w", options, (file) => file.writeFile(data));
  }

  appendFile(path: string, data: Data, options: FileOptions = {}): Promise<void> {
    return this.#using(path, "a", options, (file) => file.writeFile(data));
  }

  truncate(path: string, size = 0): Promise<void> {
    return this.#on("truncate", path, (call, inode) => {
      if (!inode.isDirectory) call.permit(inode, Access.write);
      return truncate(call, inode, size);
    });
  }

  /** The names in the filesystem's own order. To list step by step, `open` the directory and use `entries()`. */
  readdir(path: string, options?: ListOptions & { readonly withFileTypes?: false }): Promise<string[]>;
  readdir(path: string, options: ListOptions & { readonly withFileTypes: true }): Promise<Dirent[]>;
  readdir(path: string, options: ListOptions & { readonly withFileTypes?: boolean } = {}) {
    return this.#using(path, OpenFlag.O_DIRECTORY, {}, async (directory): Promise<string[] | Dirent[]> => {
      const entries: Dirent[] = [];
      for await (const entry of directory.entries(options)) {
        if (entries.push(entry) <= MAX_LISTED) continue;
        throw new CallError("EOVERFLOW", `more than ${MAX_LISTED} names`, "READDIR").during("readdir", [path]);
      }
      return options.withFileTypes ? entries : entries.map(({ name }) => name);
    });
  }

  async mkdir(
    path: string,
    options: number | { readonly mode?: number; readonly recursive?: boolean } = {},
  ): Promise<void> {
    const { mode = 0o777, recursive = false } = typeof options === "number" ? { mode: options } : options;
    const body = { mode: mode & 0o1777, umask: UMASK };
    if (recursive && posix.dirname(path) !== path) await unless(this.mkdir(posix.dirname(path), options), "EEXIST");
    try {
      await this.#call("mkdir", [path], (call) =>
        make(call, path, FileType.directory, (parent, name) => call.send(parent, { operation: "MKDIR", name, body })),
      );
    } catch (error) {
      if (!(recursive && hasCode(error, "EEXIST") && (await this.stat(path)).isDirectory())) throw error;
    }
  }

  /** `mode` includes the type, as in `FileType.fifo | 0o644`. */
  mknod(path: string, mode: number, rdev = 0): Promise<void> {
    const type = typeOf(mode) || FileType.file;
    const body = { mode: type | (mode & 0o7777), rdev, umask: UMASK };
    return this.#call("mknod", [path], (call) =>
      make(call, path, type, (parent, name) => call.send(parent, { operation: "MKNOD", name, body })),
    );
  }

  symlink(target: string, path: string): Promise<void> {
    return this.#call("symlink", [target, path], (call) =>
      make(call, path, FileType.symlink, (parent, name) => call.send(parent, { operation: "SYMLINK", name, target })),
    );
  }

  readlink(path: string): Promise<string> {
    const read = async (call: Syscall, inode: Inode) => {
      if (inode.type !== FileType.symlink) throw new CallError("EINVAL", "not a symbolic link");
      return (await call.send(inode, { operation: "READLINK" })).target;
    };
    return this.#on("readlink", path, read, false);
  }

  link(existing: string, path: string): Promise<void> {
    return this.#call("link", [existing, path], (call) => link(call, existing, path));
  }

  unlink(path: string): Promise<void> {
    return this.#call("unlink", [path], (call) => remove(call, path, "UNLINK"));
  }

  rmdir(path: string): Promise<void> {
    return this.#call("rmdir", [path], (call) => remove(call, path, "RMDIR"));
  }

  rename(from: string, to: string, options: RenameOptions = {}): Promise<void> {
    return this.#call("rename", [from, to], (call) => rename(call, from, to, options));
  }

  chmod(path: string, mode: number): Promise<void> {
    return this.#on("chmod", path, (call, inode) => chmod(call, inode, mode));
  }

  chown(path: string, uid: number, gid: number): Promise<void> {
    return this.#on("chown", path, (call, inode) => chown(call, inode, uid, gid));
  }

  utimes(path: string, atime: NewTime, mtime: NewTime): Promise<void> {
    return this.#on("utimes", path, (call, inode) => utimes(call, inode, atime, mtime));
  }

  getxattr(path: string, name: string): Promise<Buffer> {
    return this.#on("getxattr", path, (call, inode) => getxattr(call, inode, name));
  }

  listxattr(path: string): Promise<string[]> {
    return this.#on("listxattr", path, listxattr);
  }

  setxattr(path: string, name: string, value: Data, options: XattrOptions = {}): Promise<void> {
    return this.#on("setxattr", path, (call, inode) => setxattr(call, inode, name, bytesOf(value), options));
  }

  removexattr(path: string, name: string): Promise<void> {
    return this.#on("removexattr", path, (call, inode) => removexattr(call, inode, name));
  }

  /** Forgets every inode that is not in use, as the kernel does when memory is short. */
  dropCaches(): Promise<void> {
    this.#kernel.inodes.shrink();
    return this.#kernel.settle();
  }

  /** Sends any message of `fusewire/protocol`, and resolves with its reply, failed or not. What it opens is yours. */
  request<Name extends Operation>(request: Sendable<Name>): Promise<Answer<Name>> {
    return this.#kernel.request(request, this.#caller);
  }

  /** What `stats()` of a mount would give. */
  stats(): MountStats {
    return this.#kernel.dispatcher.stats();
  }

  /**
   * Releases the files that were left open and calls `destroy`. Resolves with their paths.
   * @throws if a handler failed where no caller could see it, as `release`, `forget` and `destroy` do.
   */
  async close(): Promise<{ leftOpen: string[] }> {
    const leftOpen = [...this.#kernel.openFiles].map(({ path }) => path);
    this.#kernel.openFiles.clear();
    await this.#kernel.close();
    return { leftOpen };
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  #call<Result>(name: string, paths: readonly string[], body: (call: Syscall) => Promise<Result>): Promise<Result> {
    return syscall(this.#kernel, this.#caller, name, paths, body);
  }

  #on<Result>(name: string, path: string, body: (call: Syscall, inode: Inode) => Promise<Result>, follow = true) {
    return this.#call(name, [path], async (call) => body(call, await call.find(path, follow)));
  }

  async #using<Result>(
    path: string,
    usualFlag: string | number,
    { flag = usualFlag, mode, signal }: FileOptions,
    use: (file: FileHandle) => Promise<Result>,
  ): Promise<Result> {
    const file = await (signal ? this.with({ signal }) : this).open(path, flag, mode);
    const result = await use(file).catch(async (error: unknown) => {
      // The first failure is the one that explains.
      await file.close().catch(() => {});
      throw error;
    });
    await file.close();
    return result;
  }
}
