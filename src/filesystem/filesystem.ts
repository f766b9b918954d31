import type { Attributes, DirectoryEntry, Entry, Usage } from "./attributes.ts";
import type { Awaitable } from "./awaitable.ts";
import type * as Io from "./requests.ts";

/** A directory's names, as an array, a generator or any other iterable, sync or async. */
export type Listing<Item = string | DirectoryEntry> = Iterable<Item> | AsyncIterable<Item>;

/** The result of a handler that only has to finish. A value is ignored. */
export type Done = Awaitable<unknown>;

/** The result of a handler that may leave out its `return`. */
// biome-ignore lint/suspicious/noConfusingVoidType: only void admits a function without a return statement
export type Optional<Value> = Awaitable<Value | undefined | void>;

type FileRequest<Handle> = Io.InodeRequest & Io.WithHandle<Handle>;

/**
 * A filesystem that works on inodes. The root is inode 1.
 *
 * Returning is the reply: a plain value is sent at once, a promise when it settles. To fail a request, throw
 * `errno("ENOENT")` or any error with such a `code`. Anything else becomes EIO and is reported to `onError`.
 *
 * Every method is optional. A missing one that only prepares or finishes other work (`init`, `destroy`, `forget`,
 * `open`, `opendir`, `access`, `flush`, `release`, `releasedir`, the syncs and `statfs`) succeeds. Any other answers
 * ENOSYS, which the kernel passes on or works around, as each method's "Default" says.
 */
export interface Filesystem<Handle = unknown, DirectoryHandle = unknown> {
  /**
   * Declares that several threads may serve one mount, each with an instance of its own. Any request may reach any
   * instance, so inodes and file handles must mean the same in all. A file's handle is an integer below 2^52, or
   * nothing; `forget`, `setlk` and `flock` must be left out. Default false.
   */
  readonly threadSafe?: boolean | undefined;

  /**
   * Declares that the data lives outside the process, so that under a supervisor a new instance can take over: it is
   * asked to look the known names up and to open the open files again, and `ino` and `birthtime` must then be as they
   * were. With "readers", files open for writing are not opened again, and give ESTALE. Default false.
   */
  readonly resumable?: boolean | "readers" | undefined;

  /**
   * Declares that `rename` heeds `exchange` and `whiteout`. Otherwise the library refuses both with EINVAL, since a
   * handler that overlooked `exchange` would destroy a file. Default false.
   */
  readonly renameFlags?: boolean | undefined;
  /**
   * Declares that files change only through this mount, or that `notify` tells of it. The kernel then keeps names,
   * misses, attributes, listings, symlinks and data until they change, unless a timeout or `keepCache` says otherwise.
   * Without `open` and `release` it opens files by itself, and they have no handles; likewise directories. It has no
   * effect under a supervisor. Default false.
   */
  readonly exclusive?: boolean | undefined;
  /**
   * Declares that `readdirplus` costs little, so that every page of a listing brings attributes. Default: as
   * `exclusive`. Otherwise the kernel asks for them on the first page, and on others when it sees them used.
   */
  readonly listsAttributes?: boolean | undefined;
  /**
   * Declares that the filesystem keeps POSIX ACLs, as the xattrs `system.posix_acl_access` and
   * `system.posix_acl_default`. With `defaultPermissions` the kernel then enforces them. You keep the access ACL and the
   * mode in step, and give a new file its directory's default ACL, limited by `unmaskedMode`. Otherwise the library
   * refuses both xattrs with EOPNOTSUPP, and programs use chmod(2). Default false.
   */
  readonly posixAcl?: boolean | undefined;
  /**
   * Declares that an inode's id and generation mean one file for good, even after `forget`, so that the handles of
   * name_to_handle_at(2) outlive the kernel's cache. `lookup` then also gets the name "." with any id as `parent`, for
   * that inode's own entry, and ".." for a directory's parent. It has no effect under a supervisor. Default false.
   */
  readonly exportable?: boolean | undefined;
  /**
   * Declares whether a `backingFd` may lie on a stacked filesystem, such as overlayfs. If none does, a mount with
   * `passthrough` can itself be a layer of one. Default true.
   */
  readonly stackedBacking?: boolean | undefined;

  /** Called once, before any request. A failure fails the mount. */
  init?(connection: Io.Connection): Done;

  /** Called once when the mount has ended, however it ended, after open handles are released. */
  destroy?(): Done;

  /**
   * The kernel resolves a name. Return its entry, or undefined if there is none. It may be called again for one
   * request, if the inode it returned was forgotten while it waited. Default: ENOSYS.
   */
  lookup?(request: Io.NameRequest): Awaitable<Entry | undefined>;

  /**
   * The kernel no longer knows the inode, so no request names it until you return it as an entry again. The library
   * keeps the counts. Free an unlinked file here. It is not called for the inodes that remain at unmount.
   */
  forget?(request: { readonly inode: number }): Done;

  /**
   * A notification names a path. Return the inode that you last gave for this name, even if its file is gone, or
   * undefined. Default: the library calls `lookup`.
   */
  recall?(request: { readonly parent: number; readonly name: string }): number | undefined;

  /** stat(2), or cached attributes have expired. Return the attributes. Default: ENOSYS. */
  getattr?(request: Io.InodeRequest & Io.MaybeWithHandle<Handle>): Awaitable<Attributes>;

  /** statx(2) asks for `birthtime`. Return the attributes. Default: the kernel uses `getattr`. */
  statx?(request: Io.InodeRequest & Io.MaybeWithHandle<Handle>): Awaitable<Attributes>;

  /**
   * chmod(2), chown(2), truncate(2), utimensat(2) or an open with O_TRUNC. The kernel also clears set-id bits this
   * way. Return the new attributes. Errors: EPERM, EFBIG, ENOSPC. Default: ENOSYS.
   */
  setattr?(request: Io.InodeRequest & Io.MaybeWithHandle<Handle> & Io.SetattrFields): Awaitable<Attributes>;

  /** access(2) or chdir(2), only on a mount without `defaultPermissions`. Errors: EACCES. Default: allowed. */
  access?(request: Io.InodeRequest & Io.AccessFields): Done;

  /** readlink(2), or a path crosses a symlink. Return its target. Default: ENOSYS. */
  readlink?(request: Io.InodeRequest): Awaitable<string>;

  /**
   * mknod(2), mkfifo(3), binding a socket, or a new file where `create` is missing. Return the new entry.
   * Errors: EEXIST, ENOSPC. Default: ENOSYS.
   */
  mknod?(request: Io.NameRequest & Io.MknodFields): Awaitable<Entry>;

  /** mkdir(2). Return the new entry. Errors: EEXIST, ENOSPC. Default: ENOSYS. */
  mkdir?(request: Io.NameRequest & Io.ModeFields): Awaitable<Entry>;

  /** symlink(2). Return the new entry. Errors: EEXIST, ENOSPC. Default: ENOSYS. */
  symlink?(request: Io.NameRequest & { readonly target: string }): Awaitable<Entry>;

  /** link(2) gives `inode` another name. Return its entry. Errors: EEXIST, EMLINK. Default: EPERM or ENOSYS. */
  link?(request: Io.NameRequest & { readonly inode: number }): Awaitable<Entry>;

  /** unlink(2). The inode must keep working until `forget`. Errors: ENOENT, EISDIR. Default: ENOSYS. */
  unlink?(request: Io.NameRequest): Done;

  /** rmdir(2). Errors: ENOENT, ENOTDIR, ENOTEMPTY. Default: ENOSYS. */
  rmdir?(request: Io.NameRequest): Done;

  /**
   * rename(2) replaces the new name in one step. See `renameFlags` for `exchange` and `whiteout`.
   * Errors: ENOENT, EEXIST, ENOTEMPTY, ENOTDIR, EISDIR. Default: ENOSYS.
   */
  rename?(request: Io.NameRequest & Io.RenameFields & { readonly newParent: number; readonly newName: string }): Done;

  /** open(2) of an existing file. O_TRUNC arrives as a `setattr`. Errors: EACCES. Default: opens with no handle. */
  open?(request: Io.InodeRequest & Io.OpenFields): Optional<Io.Opened<Handle>>;

  /**
   * open(2) with O_CREAT of a new name. Return the entry and the open file. Errors: EEXIST, ENOSPC.
   * Default: the kernel uses `mknod`, then `open`.
   */
  create?(request: Io.NameRequest & Io.OpenFields & Io.ModeFields): Awaitable<Io.Created<Handle>>;

  /** open(2) with O_TMPFILE. Return an open file with no name and `nlink` 0. Default: EOPNOTSUPP. */
  tmpfile?(
    request: Io.Request & Io.OpenFields & Io.ModeFields & { readonly parent: number },
  ): Awaitable<Io.Created<Handle>>;

  /** A read or page fault misses the cache. Return `size` bytes; fewer mean the end of the file. Default: ENOSYS. */
  read?(request: FileRequest<Handle> & Io.ReadFields): Awaitable<Io.ReadResult>;

  /** write(2), or dirty pages go out. Return the count written, or nothing for all. Errors: ENOSPC. Default: ENOSYS. */
  write?(request: FileRequest<Handle> & Io.WriteFields): Optional<number>;

  /** close(2) of one descriptor, so perhaps many times for one open. An error reaches the caller. Default: succeeds. */
  flush?(request: FileRequest<Handle>): Done;

  /** The last descriptor and mapping are gone. Called once for each open, after close(2) has returned. */
  release?(request: FileRequest<Handle>): Done;

  /** fsync(2), fdatasync(2) or a write with O_SYNC. Finish when the data is durable. Errors: EIO, ENOSPC. Default: succeeds. */
  fsync?(request: FileRequest<Handle> & Io.FsyncFields): Done;

  /** fallocate(2). Errors: ENOSPC, and EOPNOTSUPP for a mode that you lack. Default: EOPNOTSUPP. */
  fallocate?(request: FileRequest<Handle> & Io.FallocateFields): Done;

  /** lseek(2) with SEEK_DATA or SEEK_HOLE. Return the offset found. Errors: ENXIO. Default: no file has holes. */
  lseek?(request: FileRequest<Handle> & Io.LseekFields): Awaitable<number>;

  /** copy_file_range(2) within the mount. Return the count copied. Default: the kernel reads and writes. */
  copyFileRange?(
    request: FileRequest<Handle> & Io.CopyFields<Handle> & { readonly targetInode: number },
  ): Awaitable<number>;

  /** opendir(3). Errors: EACCES. Default: opens with no handle. */
  opendir?(request: Io.InodeRequest & Io.OpenFields): Optional<Io.OpenedDirectory<DirectoryHandle>>;

  /**
   * A listing starts, is rewound, or goes on after an interrupt. Return all the names; the library takes them as the
   * kernel asks, and remembers them until the directory is closed. It adds `.` and `..` unless the listing starts with
   * them. Default: ENOSYS.
   */
  readdir?(request: FileRequest<DirectoryHandle>): Awaitable<Listing>;

  /**
   * Part of a listing is about to be sent to a program that wants attributes too, such as `ls -l`. `entries` are the
   * objects that `readdir` gave. Return, in the same order, what `lookup` would, or undefined to leave one out.
   * Default: the kernel sends one `lookup` for each name.
   */
  readdirplus?(
    request: FileRequest<DirectoryHandle> & { readonly entries: readonly DirectoryEntry[] },
  ): Awaitable<readonly (Entry | undefined)[]>;

  /** fsync(2) of a directory. Default: succeeds. */
  fsyncdir?(request: FileRequest<DirectoryHandle> & Io.FsyncFields): Done;

  /** The directory is closed. Called once for each `opendir`. */
  releasedir?(request: FileRequest<DirectoryHandle>): Done;

  /** getxattr(2). Return the whole value, or undefined if there is none. Default: EOPNOTSUPP. */
  getxattr?(request: Io.InodeRequest & Io.XattrFields): Awaitable<Uint8Array | undefined>;

  /** listxattr(2). Return every name. Default: EOPNOTSUPP. */
  listxattr?(request: Io.InodeRequest): Awaitable<Iterable<string>>;

  /** setxattr(2). Errors: EEXIST, ENODATA, ENOSPC. Default: EOPNOTSUPP. */
  setxattr?(request: Io.InodeRequest & Io.SetxattrFields): Done;

  /** removexattr(2). Errors: ENODATA. Default: EOPNOTSUPP. */
  removexattr?(request: Io.InodeRequest & Io.XattrFields): Done;

  /** fcntl(2) F_GETLK. Return a lock that conflicts, or undefined. Used only together with `setlk`. */
  getlk?(request: FileRequest<Handle> & Io.Lock & Io.OwnerFields): Awaitable<Io.Lock | undefined>;

  /**
   * fcntl(2) takes or drops a POSIX lock. The library also sends an unlock when an owner closes the file.
   * Errors: EAGAIN, EDEADLK, EINTR. Default: the kernel keeps the locks, for this machine only.
   */
  setlk?(request: FileRequest<Handle> & Io.Lock & Io.OwnerFields & Io.WaitFields): Done;

  /**
   * flock(2). The library also sends an unlock when the file is released. Errors: EAGAIN, EINTR.
   * Default: the kernel keeps the locks, for this machine only.
   */
  flock?(request: FileRequest<Handle> & Io.FlockFields): Done;

  /** poll(2), select(2) or epoll. Return the events that are ready now. Default: always ready. */
  poll?(request: FileRequest<Handle> & Io.PollFields): Awaitable<number>;

  /** ioctl(2) on a file or directory. Errors: ENOTTY for an unknown command. Default: ENOTTY. */
  ioctl?(request: FileRequest<Handle | DirectoryHandle> & Io.IoctlFields): Optional<Io.IoctlResult>;

  /** statfs(2), as by `df`. Return the usage. Default: an empty filesystem. */
  statfs?(request: Io.InodeRequest): Awaitable<Usage>;

  /** syncfs(2). The kernel sends it only to virtiofs servers, not to plain mounts. Default: succeeds. */
  syncfs?(request: Io.Request): Done;

  /** FIBMAP, on mounts of a block device only. Return the device block that holds a file's block. Default: ENOSYS. */
  bmap?(request: Io.InodeRequest & { readonly block: number; readonly blockSize: number }): Awaitable<number>;
}

/** The properties of a filesystem of either kind that are no handlers. */
export type DeclarationName =
  | "threadSafe"
  | "resumable"
  | "renameFlags"
  | "exclusive"
  | "posixAcl"
  | "exportable"
  | "stackedBacking"
  | "handlesSuffice"
  | "listsAttributes";

export type MethodName = Exclude<keyof Filesystem, DeclarationName>;

/** What the handler `Method` of an inode filesystem receives, for handlers written apart from their object. */
export type RequestOf<Method extends MethodName, Handle = unknown, DirectoryHandle = unknown> = Parameters<
  NonNullable<Filesystem<Handle, DirectoryHandle>[Method]>
>[0];
