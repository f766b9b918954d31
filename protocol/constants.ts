// The numbers of protocol 7.45. Names are the kernel's, less the prefix that their group stands for.

/** Request types. */
export const Opcode = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  SETXATTR: 21,
  GETXATTR: 22,
  LISTXATTR: 23,
  REMOVEXATTR: 24,
  FLUSH: 25,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  FSYNCDIR: 30,
  GETLK: 31,
  SETLK: 32,
  SETLKW: 33,
  ACCESS: 34,
  CREATE: 35,
  INTERRUPT: 36,
  BMAP: 37,
  DESTROY: 38,
  IOCTL: 39,
  POLL: 40,
  NOTIFY_REPLY: 41,
  BATCH_FORGET: 42,
  FALLOCATE: 43,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  COPY_FILE_RANGE: 47,
  SETUPMAPPING: 48,
  REMOVEMAPPING: 49,
  SYNCFS: 50,
  TMPFILE: 51,
  STATX: 52,
  COPY_FILE_RANGE_64: 53,
  CUSE_INIT: 4096,
  CUSE_INIT_BSWAP_RESERVED: 1048576,
  INIT_BSWAP_RESERVED: 436207616,
} as const;

/** Notification types, sent in the `error` field of a reply header. */
export const NotifyCode = {
  POLL: 1,
  INVAL_INODE: 2,
  INVAL_ENTRY: 3,
  STORE: 4,
  RETRIEVE: 5,
  DELETE: 6,
  RESEND: 7,
  INC_EPOCH: 8,
  PRUNE: 9,
} as const;

/** Request extensions. Types up to MAX_NR_SECCTX count security contexts. */
export const ExtensionType = {
  MAX_NR_SECCTX: 31,
  GROUPS: 32,
} as const;

/** Commands of FUSE over io_uring. */
export const UringCommand = {
  INVALID: 0,
  REGISTER: 1,
  COMMIT_AND_FETCH: 2,
} as const;

/** Capabilities agreed by INIT: `flags` holds the low 32 bits and `flags2` the rest. */
export const InitFlag = {
  ASYNC_READ: 0x1n,
  POSIX_LOCKS: 0x2n,
  FILE_OPS: 0x4n,
  ATOMIC_O_TRUNC: 0x8n,
  EXPORT_SUPPORT: 0x10n,
  BIG_WRITES: 0x20n,
  DONT_MASK: 0x40n,
  SPLICE_WRITE: 0x80n,
  SPLICE_MOVE: 0x100n,
  SPLICE_READ: 0x200n,
  FLOCK_LOCKS: 0x400n,
  HAS_IOCTL_DIR: 0x800n,
  AUTO_INVAL_DATA: 0x1000n,
  DO_READDIRPLUS: 0x2000n,
  READDIRPLUS_AUTO: 0x4000n,
  ASYNC_DIO: 0x8000n,
  WRITEBACK_CACHE: 0x10000n,
  NO_OPEN_SUPPORT: 0x20000n,
  PARALLEL_DIROPS: 0x40000n,
  HANDLE_KILLPRIV: 0x80000n,
  POSIX_ACL: 0x100000n,
  ABORT_ERROR: 0x200000n,
  MAX_PAGES: 0x400000n,
  CACHE_SYMLINKS: 0x800000n,
  NO_OPENDIR_SUPPORT: 0x1000000n,
  EXPLICIT_INVAL_DATA: 0x2000000n,
  MAP_ALIGNMENT: 0x4000000n,
  SUBMOUNTS: 0x8000000n,
  HANDLE_KILLPRIV_V2: 0x10000000n,
  SETXATTR_EXT: 0x20000000n,
  INIT_EXT: 0x40000000n,
  INIT_RESERVED: 0x80000000n,
  SECURITY_CTX: 0x100000000n,
  HAS_INODE_DAX: 0x200000000n,
  CREATE_SUPP_GROUP: 0x400000000n,
  HAS_EXPIRE_ONLY: 0x800000000n,
  DIRECT_IO_ALLOW_MMAP: 0x1000000000n,
  PASSTHROUGH: 0x2000000000n,
  NO_EXPORT_SUPPORT: 0x4000000000n,
  HAS_RESEND: 0x8000000000n,
  DIRECT_IO_RELAX: 0x1000000000n,
  ALLOW_IDMAP: 0x10000000000n,
  OVER_IO_URING: 0x20000000000n,
  REQUEST_TIMEOUT: 0x40000000000n,
} as const;

/** The fields that a SETATTR changes. */
export const SetattrFlag = {
  MODE: 0x1,
  UID: 0x2,
  GID: 0x4,
  SIZE: 0x8,
  ATIME: 0x10,
  MTIME: 0x20,
  FH: 0x40,
  ATIME_NOW: 0x80,
  MTIME_NOW: 0x100,
  LOCKOWNER: 0x200,
  CTIME: 0x400,
  KILL_SUIDGID: 0x800,
} as const;

/** How the kernel treats a file that was just opened. */
export const OpenReplyFlag = {
  DIRECT_IO: 0x1,
  KEEP_CACHE: 0x2,
  NONSEEKABLE: 0x4,
  CACHE_DIR: 0x8,
  STREAM: 0x10,
  NOFLUSH: 0x20,
  PARALLEL_DIRECT_WRITES: 0x40,
  PASSTHROUGH: 0x80,
} as const;

/** `open_flags` of OPEN and CREATE. */
export const OpenRequestFlag = {
  KILL_SUIDGID: 0x1,
} as const;

/** `release_flags` of RELEASE. */
export const ReleaseFlag = {
  FLUSH: 0x1,
  FLOCK_UNLOCK: 0x2,
} as const;

/** `getattr_flags` of GETATTR and STATX. */
export const GetattrFlag = {
  FH: 0x1,
} as const;

/** `lk_flags` of the lock requests. */
export const LockFlag = {
  FLOCK: 0x1,
} as const;

/** `write_flags` of WRITE. */
export const WriteFlag = {
  CACHE: 0x1,
  LOCKOWNER: 0x2,
  KILL_SUIDGID: 0x4,
  KILL_PRIV: 0x4,
} as const;

/** `read_flags` of READ. */
export const ReadFlag = {
  LOCKOWNER: 0x2,
} as const;

/** `flags` of IOCTL and its reply. */
export const IoctlFlag = {
  COMPAT: 0x1,
  UNRESTRICTED: 0x2,
  RETRY: 0x4,
  "32BIT": 0x8,
  DIR: 0x10,
  COMPAT_X32: 0x20,
} as const;

/** `flags` of POLL. */
export const PollFlag = {
  SCHEDULE_NOTIFY: 0x1,
} as const;

/** `fsync_flags` of FSYNC and FSYNCDIR. */
export const FsyncFlag = {
  FDATASYNC: 0x1,
} as const;

/** `flags` of an inode's attributes. */
export const AttrFlag = {
  SUBMOUNT: 0x1,
  DAX: 0x2,
} as const;

/** `setxattr_flags` of SETXATTR. */
export const SetxattrFlag = {
  ACL_KILL_SGID: 0x1,
} as const;

/** `flags` of the INVAL_ENTRY notification. */
export const InvalEntryFlag = {
  EXPIRE_ONLY: 0x1,
} as const;

/** `flags` of SETUPMAPPING. */
export const SetupmappingFlag = {
  WRITE: 0x1,
  READ: 0x2,
} as const;

/** `flags` of CUSE_INIT. */
export const CuseInitFlag = {
  UNRESTRICTED_IOCTL: 0x1,
} as const;

/** Sizes that structs had in older protocol versions. */
export const CompatSize = {
  ENTRY_OUT_SIZE: 0x78,
  ATTR_OUT_SIZE: 0x60,
  MKNOD_IN_SIZE: 0x8,
  WRITE_IN_SIZE: 0x18,
  STATFS_SIZE: 0x30,
  SETXATTR_IN_SIZE: 0x8,
  INIT_OUT_SIZE: 0x8,
  INIT_OUT_22_SIZE: 0x18,
} as const;

/** ioctl(2) requests on /dev/fuse, for x86-64 and arm64. */
export const DeviceIoctl = {
  MAGIC: 0xe5,
  CLONE: 0x8004e500,
  BACKING_OPEN: 0x4010e501,
  BACKING_CLOSE: 0x4004e502,
  SYNC_INIT: 0xe503,
} as const;

export const KERNEL_VERSION = 7;
export const KERNEL_MINOR_VERSION = 45;
export const ROOT_ID = 1;
export const IOCTL_MAX_IOV = 256;
export const MIN_READ_BUFFER = 8192;
export const CUSE_INIT_INFO_MAX = 4096;
/** Set in the `unique` of a request that the kernel sends again. */
export const UNIQUE_RESEND = 0x8000000000000000n;
/** A request's `uid` and `gid` on an idmapped mount, unless it creates something. */
export const INVALID_UIDGID = 0xffffffff;
export const NAME_OFFSET = 24;
export const NAME_OFFSET_DIRENTPLUS = 152;
export const URING_IN_OUT_HEADER_SZ = 128;
export const URING_OP_IN_OUT_SZ = 128;
