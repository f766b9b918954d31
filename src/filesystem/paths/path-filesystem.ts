import type { BigIntStats, Dirent } from "node:fs";
import type { Attributes, DirectoryEntry, Entry, Usage } from "../attributes.ts";
import type { Awaitable } from "../awaitable.ts";
import type { DeclarationName, Done, Listing, Optional } from "../filesystem.ts";
import type * as Io from "../requests.ts";

export interface PathRequest extends Io.Request {
  /**
   * Absolute within the mount, and "/" for its root. It names the same file until the handler settles.
   * It is "" for an open file that has no name, or has lost its last: use the handle then.
   */
  readonly path: string;
}

/** What stat(2) reports of a path. Names with the same `ino` and `dev`, and an `nlink` above 1, are one file. */
export interface PathAttributes extends Attributes, Pick<Entry, "entryTimeout"> {
  /** The device that `ino` belongs to. Default 0. */
  readonly dev?: number | bigint | undefined;
}

/** Attributes, of which `fs.Stats` is one kind, or `fs.BigIntStats`. */
export type PathStats = PathAttributes | BigIntStats;

/** One name in a listing. */
export interface PathDirectoryEntry extends DirectoryEntry {
  /** What `getattr` would return. Without `listsAttributes`, only the type and `ino` count. */
  readonly attributes?: PathStats | undefined;
}

/** A directory's names, as strings, `fs.Dirent`s or entries. */
export type PathListing = Listing<string | Dirent | PathDirectoryEntry>;

/** A new open file. */
export interface PathCreated<Handle> extends Io.Opened<Handle> {
  /** Default: what `getattr` says. */
  readonly attributes?: PathStats | undefined;
}

type FileRequest<Handle> = PathRequest & Io.WithHandle<Handle>;

/**
 * A filesystem that works on paths, to be given to `fromPaths`. Replies, errors and missing methods follow the rules
 * of `Filesystem`. A method that makes or changes a file need not return anything, as `getattr` is asked next; if it
 * returns an object whose `mode` has a file type, that is taken as the attributes.
 */
export interface PathFilesystem<Handle = unknown, DirectoryHandle = unknown> {
  /**
   * Whether a supervisor may replace this process and carry on. Default true, unlike `Filesystem.resumable`.
   * **Set it to false if files live in memory**, or a restart loses them without an error, and to "readers" if only
   * writes that are not yet flushed do.
   */
  readonly resumable?: boolean | "readers" | undefined;

  /**
   * Declares that the handlers for open files (`read`, `write`, `flush`, `fsync` and so on) use only their handle.
   * Renames and unlinks then need not wait for them, and their `path` may be out of date. Default false.
   */
  readonly handlesSuffice?: boolean | undefined;

  /**
   * Declares that `readdir` gives entries with `attributes`, which then save `ls -l` one request for each name. The
   * kernel asks for them in a larger format, which slows a listing of bare names. Default false.
   */
  readonly listsAttributes?: boolean | undefined;

  /**
   * Declares that files change only through this mount, or that `notify` tells of it. The kernel then keeps everything,
   * as `Filesystem.exclusive` describes. Default false.
   */
  readonly exclusive?: boolean | undefined;

  /**
   * Declares that `rename` heeds `exchange` and `whiteout`. Otherwise the library refuses both with EINVAL, since a
   * handler that overlooked `exchange` would destroy a file. Default false.
   */
  readonly renameFlags?: boolean | undefined;
  /** Declares that the filesystem keeps POSIX ACLs, as `Filesystem.posixAcl` describes. Default false. */
  readonly posixAcl?: boolean | undefined;
  /** Declares whether a `backingFd` may lie on a stacked filesystem, as `Filesystem.stackedBacking` describes. */
  readonly stackedBacking?: boolean | undefined;

  /** Called once, before any request. A failure fails the mount. */
  init?(connection: Io.Connection): Done;

  /** Called once when the mount has ended, however it ended, after open handles are released. */
  destroy?(): Done;

  /**
   * The kernel resolves a name, stat(2), or a file has just been opened. Return the attributes, as lstat(2) would, or
   * as fstat(2) would of a `handle`. Where there is no such file, return undefined or throw ENOENT. Default: ENOSYS.
   */
  getattr?(request: PathRequest & Io.MaybeWithHandle<Handle>): Optional<PathStats>;

  /**
   * chmod(2), chown(2), truncate(2), utimensat(2) or an open with O_TRUNC. The kernel also clears set-id bits this
   * way. Errors: EPERM, EFBIG, ENOSPC. Default: ENOSYS.
   */
  setattr?(request: PathRequest & Io.MaybeWithHandle<Handle> & Io.SetattrFields): Done;

  /** access(2) or chdir(2), only on a mount without `defaultPermissions`. Errors: EACCES. Default: allowed. */
  access?(request: PathRequest & Io.AccessFields): Done;

  /** readlink(2), or a path crosses a symlink. Return its target. Default: ENOSYS. */
  readlink?(request: PathRequest): Awaitable<string>;

  /** mknod(2), mkfifo(3), binding a socket, or a new file where `create` is missing. Errors: EEXIST. Default: ENOSYS. */
  mknod?(request: PathRequest & Io.MknodFields): Done;

  /** mkdir(2). Errors: EEXIST, ENOSPC. Default: ENOSYS. */
  mkdir?(request: PathRequest & Io.ModeFields): Done;

  /** symlink(2) makes `path` point to `target`. Errors: EEXIST, ENOSPC. Default: ENOSYS. */
  symlink?(request: PathRequest & { readonly target: string }): Done;

  /**
   * link(2) gives the file at `path` the name `newPath` too. Only if you have `tmpfile` can `path` be "", and `handle`
   * then says which file is meant. Errors: EEXIST, EMLINK. Default: EPERM or ENOSYS.
   */
  link?(request: PathRequest & Io.MaybeWithHandle<Handle> & { readonly newPath: string }): Done;

  /** unlink(2). Handles that are open on the file should keep working. Errors: ENOENT, EISDIR. Default: ENOSYS. */
  unlink?(request: PathRequest): Done;

  /** rmdir(2). Errors: ENOENT, ENOTDIR, ENOTEMPTY. Default: ENOSYS. */
  rmdir?(request: PathRequest): Done;

  /**
   * rename(2) replaces `newPath` in one step. See `renameFlags` for `exchange` and `whiteout`.
   * Errors: ENOENT, EEXIST, ENOTEMPTY, ENOTDIR, EISDIR. Default: ENOSYS.
   */
  rename?(request: PathRequest & Io.RenameFields & { readonly newPath: string }): Done;

  /** open(2) of an existing file. O_TRUNC arrives as a `setattr`. Errors: EACCES. Default: opens with no handle. */
  open?(request: PathRequest & Io.OpenFields): Optional<Io.Opened<Handle>>;

  /** open(2) with O_CREAT of a new name. Errors: EEXIST, ENOSPC. Default: the kernel uses `mknod`, then `open`. */
  create?(request: PathRequest & Io.OpenFields & Io.ModeFields): Optional<PathCreated<Handle>>;

  /**
   * open(2) with O_TMPFILE makes a file without a name in the directory `path`. Return its handle, by which `getattr`
   * and `link` must know it. Errors: ENOSPC. Default: EOPNOTSUPP.
   */
  tmpfile?(
    request: PathRequest & Io.OpenFields & Io.ModeFields,
  ): Awaitable<PathCreated<Handle> & Io.WithHandle<Handle>>;

  /** A read or page fault misses the cache. Return `size` bytes; fewer mean the end of the file. Default: ENOSYS. */
  read?(request: FileRequest<Handle> & Io.ReadFields): Awaitable<Io.ReadResult>;

  /** write(2), or dirty pages go out. Return the count written, or nothing for all. Errors: ENOSPC. Default: ENOSYS. */
  write?(request: FileRequest<Handle> & Io.WriteFields): Optional<number>;

  /** close(2) of one descriptor, so perhaps many times for one open. An error reaches the caller. Default: succeeds. */
  flush?(request: FileRequest<Handle>): Done;

  /** The last descriptor and mapping are gone. Called once for each open, after close(2) has returned. */
  release?(request: FileRequest<Handle>): Done;

  /** fsync(2) or fdatasync(2). Finish when the data is durable. Errors: EIO, ENOSPC. Default: succeeds. */
  fsync?(request: FileRequest<Handle> & Io.FsyncFields): Done;

  /** fallocate(2). Errors: ENOSPC, and EOPNOTSUPP for a mode that you lack. Default: EOPNOTSUPP. */
  fallocate?(request: FileRequest<Handle> & Io.FallocateFields): Done;

  /** lseek(2) with SEEK_DATA or SEEK_HOLE. Return the offset found. Errors: ENXIO. Default: no file has holes. */
  lseek?(request: FileRequest<Handle> & Io.LseekFields): Awaitable<number>;

  /** copy_file_range(2) within the mount. Return the count copied. Default: the kernel reads and writes. */
  copyFileRange?(
    request: FileRequest<Handle> & Io.CopyFields<Handle> & { readonly targetPath: string },
  ): Awaitable<number>;

  /** opendir(3). Errors: EACCES. Default: opens with no handle. */
  opendir?(request: PathRequest & Io.OpenFields): Optional<Io.OpenedDirectory<DirectoryHandle>>;

  /**
   * A listing starts or is rewound. Return all the names, without `.` and `..`. A generator is run to its end at
   * once, while `path` is still right. If files have an `ino`, `getattr` is asked about each name that comes without
   * one. Default: ENOSYS.
   */
  readdir?(request: FileRequest<DirectoryHandle>): Awaitable<PathListing>;

  /** fsync(2) of a directory. Default: succeeds. */
  fsyncdir?(request: FileRequest<DirectoryHandle> & Io.FsyncFields): Done;

  /** The directory is closed. Called once for each `opendir`. */
  releasedir?(request: FileRequest<DirectoryHandle>): Done;

  /** getxattr(2). Return the whole value, or undefined if there is none. Default: EOPNOTSUPP. */
  getxattr?(request: PathRequest & Io.XattrFields): Awaitable<Uint8Array | undefined>;

  /** listxattr(2). Return every name. Default: EOPNOTSUPP. */
  listxattr?(request: PathRequest): Awaitable<Iterable<string>>;

  /** setxattr(2). Errors: EEXIST, ENODATA, ENOSPC. Default: EOPNOTSUPP. */
  setxattr?(request: PathRequest & Io.SetxattrFields): Done;

  /** removexattr(2). Errors: ENODATA. Default: EOPNOTSUPP. */
  removexattr?(request: PathRequest & Io.XattrFields): Done;

  /** fcntl(2) F_GETLK. Return a lock that conflicts, or undefined. Used only together with `setlk`. */
  getlk?(request: FileRequest<Handle> & Io.Lock & Io.OwnerFields): Awaitable<Io.Lock | undefined>;

  /**
   * fcntl(2) takes or drops a POSIX lock. As it may wait for ever, renames do not wait for it: key locks on the
   * handle's file, not on `path`. Errors: EAGAIN, EDEADLK, EINTR. Default: the kernel keeps the locks.
   */
  setlk?(request: FileRequest<Handle> & Io.Lock & Io.OwnerFields & Io.WaitFields): Done;

  /** flock(2). Renames do not wait for it either. Errors: EAGAIN, EINTR. Default: the kernel keeps the locks. */
  flock?(request: FileRequest<Handle> & Io.FlockFields): Done;

  /** poll(2), select(2) or epoll. Return the events that are ready now. Default: always ready. */
  poll?(request: FileRequest<Handle> & Io.PollFields): Awaitable<number>;

  /** ioctl(2) on a file or directory. Errors: ENOTTY for an unknown command. Default: ENOTTY. */
  ioctl?(request: FileRequest<Handle | DirectoryHandle> & Io.IoctlFields): Optional<Io.IoctlResult>;

  /** statfs(2), as by `df`. Return the usage. Default: an empty filesystem. */
  statfs?(request: PathRequest): Awaitable<Usage>;

  /** syncfs(2). The kernel sends it only to virtiofs servers, not to plain mounts. Default: succeeds. */
  syncfs?(request: Io.Request): Done;
}

export type PathMethodName = Exclude<keyof PathFilesystem, DeclarationName>;

/** What the handler `Method` of a path filesystem receives, for handlers written apart from their object. */
export type PathRequestOf<Method extends PathMethodName, Handle = unknown, DirectoryHandle = unknown> = Parameters<
  NonNullable<PathFilesystem<Handle, DirectoryHandle>[Method]>
>[0];
