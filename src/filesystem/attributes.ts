/** The inode number of the mount's root directory. */
export const ROOT_INODE = 1;

/** The bits of a mode that give an inode's type, as in `FileType.file | 0o644`. */
export const FileType = {
  fifo: 0o010000,
  characterDevice: 0o020000,
  directory: 0o040000,
  blockDevice: 0o060000,
  file: 0o100000,
  symlink: 0o120000,
  socket: 0o140000,
} as const;

const TYPE_MASK = 0o170000;

/** The type bits of a mode, to compare with a member of `FileType`. */
export function typeOf(mode: number): number {
  return mode & TYPE_MASK;
}

/** A Date, milliseconds since 1970 as a number, or nanoseconds since 1970 as a bigint. */
export type Time = Date | number | bigint;

/** What stat(2) reports. Node's `fs.Stats` fits as it is. */
export interface Attributes {
  /** Type and permission bits, such as `FileType.file | 0o644`. */
  readonly mode: number;
  /** Length in bytes. The kernel reads no further unless the file is opened with `directIo`. Default 0. */
  readonly size?: number | undefined;
  /** Number of hard links. Default 1, which tells tools not to count a directory's subdirectories by it. */
  readonly nlink?: number | undefined;
  /** Default: the user who mounted. */
  readonly uid?: number | undefined;
  /** Default: the group of the user who mounted. */
  readonly gid?: number | undefined;
  /** Device number of a device node, in the 32-bit form of stat(2). Default 0. */
  readonly rdev?: number | undefined;
  /** Space used, in units of 512 bytes. Default: the size, rounded up. */
  readonly blocks?: number | undefined;
  /** Preferred size of one read or write. Default: the kernel's. */
  readonly blksize?: number | undefined;
  /** The inode number that programs see, where it differs from `inode`. */
  readonly ino?: number | bigint | undefined;
  /** Default: the time of mounting. */
  readonly mtime?: Time | undefined;
  /** Default: `mtime`. */
  readonly atime?: Time | undefined;
  /** Default: `mtime`. */
  readonly ctime?: Time | undefined;
  /** Creation time. Programs see it only through `statx`. */
  readonly birthtime?: Time | undefined;
  /** Seconds for which the kernel may keep these attributes; never, for a set-id file. Default: the mount's. */
  readonly attrTimeout?: number | undefined;
}

/** An inode that a name leads to. Returning one tells the kernel of the inode, until `forget`. */
export interface Entry extends Attributes {
  /** Your id for the inode: an integer from 2 to 2^53 - 1, which later requests carry. */
  readonly inode: number;
  /** Must differ from the last time if an id is used again for another file. Default 0. */
  readonly generation?: number | undefined;
  /** Seconds for which the kernel may keep the name. Default: the mount's. */
  readonly entryTimeout?: number | undefined;
}

/** One name in a listing. */
export interface DirectoryEntry {
  readonly name: string;
  /** Only the type bits count. Default: unknown, so programs that need the type call stat. */
  readonly mode?: number | undefined;
  /** The inode number that programs see. Default: a placeholder. */
  readonly ino?: number | bigint | undefined;
}

/** What statfs(2) reports. Counts default to 0. */
export interface Usage {
  /** Bytes in a block. Default 4096. */
  readonly bsize?: number | undefined;
  /** The unit of the block counts. Default: `bsize`. */
  readonly frsize?: number | undefined;
  readonly blocks?: number | bigint | undefined;
  readonly bfree?: number | bigint | undefined;
  /** Free blocks that ordinary users may take. Default: `bfree`. */
  readonly bavail?: number | bigint | undefined;
  readonly files?: number | bigint | undefined;
  readonly ffree?: number | bigint | undefined;
  /** Longest name, in bytes. Default 255. */
  readonly namelen?: number | undefined;
}

/** The fields of a `setattr` that changes nothing. */
export const NO_CHANGES = {
  mode: undefined,
  uid: undefined,
  gid: undefined,
  size: undefined,
  atime: undefined,
  mtime: undefined,
  ctime: undefined,
  atimeIsNow: false,
  mtimeIsNow: false,
};

let clockMilliseconds = 0;
let clockNanoseconds = 0n;

/** The current time in nanoseconds since 1970, to the millisecond. */
export function now(): bigint {
  const milliseconds = Date.now();
  if (milliseconds !== clockMilliseconds) {
    clockMilliseconds = milliseconds;
    clockNanoseconds = BigInt(milliseconds) * 1_000_000n;
  }
  return clockNanoseconds;
}
