/** 0 or nothing for success, or a negative errno such as `Fuse.ENOENT`. An error counts by its `code`. */
type Code = number | Error | null;

/** How an operation answers. Only the first call counts. */
export type Callback<Results extends unknown[] = []> = (code?: Code, ...results: Partial<Results>) => void;

/** What stat(2) reports. `fs.Stats` fits. A missing number is 0, but `nlink` is 1, `blocks` fits the size, and a time is now. */
export interface Stat
  extends Partial<
      Record<"mode" | "uid" | "gid" | "size" | "dev" | "nlink" | "ino" | "rdev" | "blksize" | "blocks", number | bigint>
    >,
    Partial<Record<"atime" | "mtime" | "ctime", Date | number>> {}

/** What statfs(2) reports. A missing number is 0, but `namemax` is 255. */
export interface Statfs
  extends Partial<
    Record<
      "bsize" | "frsize" | "blocks" | "bfree" | "bavail" | "files" | "ffree" | "favail" | "fsid" | "flag" | "namemax",
      number | bigint
    >
  > {}

/** The handlers, all optional. Paths are absolute within the mount, and `this` is this object. */
export interface Operations {
  /** Requests wait until it calls back. Its code is ignored. */
  init?(cb: Callback): void;
  /** Never called. */
  error?(cb: Callback): void;
  access?(path: string, mode: number, cb: Callback): void;
  statfs?(path: string, cb: Callback<[statfs: Statfs]>): void;
  /** Default: the root is an empty directory, and any other path gives EPERM. */
  getattr?(path: string, cb: Callback<[stat: Stat]>): void;
  /** Default: `getattr`. */
  fgetattr?(path: string, fd: number, cb: Callback<[stat: Stat]>): void;
  open?(path: string, flags: number, cb: Callback<[fd: number]>): void;
  opendir?(path: string, flags: number, cb: Callback<[fd: number]>): void;
  create?(path: string, mode: number, cb: Callback<[fd: number]>): void;
  /** Fill `buffer`, and pass the count as the code. 0 is the end of the file. */
  read?(path: string, fd: number, buffer: Buffer, length: number, position: number, cb: Callback): void;
  /** Pass the count written as the code. `buffer` is valid until then: copy what you keep. */
  write?(path: string, fd: number, buffer: Buffer, length: number, position: number, cb: Callback): void;
  flush?(path: string, fd: number, cb: Callback): void;
  release?(path: string, fd: number, cb: Callback): void;
  releasedir?(path: string, fd: number, cb: Callback): void;
  fsync?(path: string, datasync: number, fd: number, cb: Callback): void;
  fsyncdir?(path: string, datasync: number, fd: number, cb: Callback): void;
  /** `stats` gives the names' types, if there is one for each name. */
  readdir?(path: string, cb: Callback<[names: readonly string[], stats: readonly Stat[]]>): void;
  truncate?(path: string, size: number, cb: Callback): void;
  /** Default: `truncate`. */
  ftruncate?(path: string, fd: number, size: number, cb: Callback): void;
  /** The times are milliseconds since 1970. */
  utimens?(path: string, atime: number, mtime: number, cb: Callback): void;
  readlink?(path: string, cb: Callback<[target: string]>): void;
  /** An id that is to stay is 4294967295. */
  chown?(path: string, uid: number, gid: number, cb: Callback): void;
  /** `mode` includes the file's type. */
  chmod?(path: string, mode: number, cb: Callback): void;
  /** Regular files go to `create` where there is one. */
  mknod?(path: string, mode: number, dev: number, cb: Callback): void;
  mkdir?(path: string, mode: number, cb: Callback): void;
  unlink?(path: string, cb: Callback): void;
  rmdir?(path: string, cb: Callback): void;
  rename?(source: string, destination: string, cb: Callback): void;
  link?(existing: string, path: string, cb: Callback): void;
  symlink?(target: string, path: string, cb: Callback): void;
  setxattr?(path: string, name: string, value: Buffer, position: number, flags: number, cb: Callback): void;
  /** No value gives ENODATA. */
  getxattr?(path: string, name: string, position: number, cb: Callback<[value: Uint8Array | null]>): void;
  listxattr?(path: string, cb: Callback<[names: readonly string[]]>): void;
  removexattr?(path: string, name: string, cb: Callback): void;
}

export type OperationName = keyof Operations;

/** Milliseconds, or false for no limit, for all operations or by name. */
export type Timeout = number | false | Partial<Record<OperationName | "default", number | false>>;

/** Flags default to false. An unknown option is ignored. */
export interface Options {
  /** Unmount a dead mount that is in the way. */
  force?: boolean;
  /** Create the mountpoint, with its parents. */
  mkdir?: boolean;
  /** An operation that takes longer fails with ETIMEDOUT. Default 15000. */
  timeout?: Timeout;
  /** Print each request and reply. Also on when the variable DEBUG contains `*`. */
  debug?: boolean;
  allowOther?: boolean;
  /** Let root, and no other user, share the mount. */
  allowRoot?: boolean;
  autoUnmount?: boolean;
  /** Have the kernel check permissions by mode and owner. */
  defaultPermissions?: boolean;
  /** Keep a file's cached content when it is opened. */
  kernelCache?: boolean;
  /** The same, if its size and modification time are as at the last open. */
  autoCache?: boolean;
  /** Keep inode numbers for good. */
  noforget?: boolean;
  /** Seconds for which to keep an inode number that the kernel has dropped. */
  remember?: number;
  maxRead?: number;
  fd?: number;
  fsname?: string;
  subtype?: string;
  /** Show every file's permissions as 0o777 without these bits. Text is read as octal. */
  umask?: number | string;
  /** Show every file with this owner. */
  uid?: number;
  /** Show every file with this group. */
  gid?: number;
  /** Seconds for which the kernel may keep a name. Default 1. */
  entryTimeout?: number;
  /** Seconds for which the kernel may keep attributes. Default 1. */
  attrTimeout?: number;
  /** Refused. */
  blkdev?: boolean;
  /** Refused. */
  modules?: string;
  [ignored: string]: unknown;
}
