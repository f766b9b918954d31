// What the kernel says of a file and of its filesystem.
import { Struct } from "typed-struct";
import { StatxMask } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { Statx, SxTime } from "../../protocol/layouts/attributes.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import { AtFlag } from "./at.ts";
import { check } from "./descriptors.ts";
import { bind } from "./native.ts";
import { bindSyscall } from "./syscall.ts";

// FUSE's struct is that of statx(2), with the later fields left spare.
const STATX = offsetsOf(Statx);
const TIME = offsetsOf(SxTime);
const MOUNT_ID_AT = STATX.dev_minor + 4;

/** The bare call. A failure is a negative errno. */
const statxCall = bindSyscall<[directory: number, name: Uint8Array, flags: number, mask: number, into: Uint8Array]>(
  "statx",
  "long, void *, long, long, void *",
);
const result = new Uint8Array(Statx.baseSize);
const words = new Uint32Array(result.buffer);
const longs = new BigInt64Array(result.buffer);

const u32 = (at: number) => words[at >> 2] as number;
const i64 = (at: number) => longs[at >> 3] as bigint;
/** A product would be a float even where it is small, and take an allocation. */
const u64 = (at: number) => (u32(at + 4) === 0 ? u32(at) : u32(at + 4) * 2 ** 32 + u32(at));
const time = (at: number) => i64(at + TIME.tv_sec) * 1_000_000_000n + BigInt(u32(at + TIME.tv_nsec));
const deviceNumber = (major: number, minor: number) => ((minor & 0xff) | (major << 8) | ((minor & ~0xff) << 12)) >>> 0;

function readStat() {
  const ino = u64(STATX.ino);
  const dev = deviceNumber(u32(STATX.dev_major), u32(STATX.dev_minor));
  return {
    /** For whoever makes an entry of these attributes to fill in, which saves a copy. */
    inode: 0,
    entryTimeout: undefined as number | undefined,
    attrTimeout: undefined as number | undefined,
    mode: u32(STATX.mode) & 0xffff,
    size: u64(STATX.size),
    nlink: u32(STATX.nlink),
    uid: u32(STATX.uid),
    gid: u32(STATX.gid),
    rdev: deviceNumber(u32(STATX.rdev_major), u32(STATX.rdev_minor)),
    blocks: u64(STATX.blocks),
    blksize: u32(STATX.blksize),
    /** A bigint only where a number would round it. */
    ino: ino <= Number.MAX_SAFE_INTEGER ? ino : BigInt.asUintN(64, i64(STATX.ino)),
    atime: time(STATX.atime),
    mtime: time(STATX.mtime),
    ctime: time(STATX.ctime),
    birthtime: u32(STATX.mask) & StatxMask.BTIME ? time(STATX.btime) : undefined,
    dev,
    /** The device and the mount together, which tells bind mounts apart from Linux 5.8 on. */
    volume: u32(MOUNT_ID_AT) * 2 ** 32 + dev,
  };
}

/** A file's attributes, in the form that handlers return. */
export type Stat = ReturnType<typeof readStat>;

/** Never follows a symlink. `NO_NAME` stands for the descriptor itself. Returns undefined if there is no such name. */
export function statx(directory: number, name: Uint8Array, flags = 0): Stat | undefined {
  const how = flags | AtFlag.EMPTY_PATH | AtFlag.SYMLINK_NOFOLLOW | AtFlag.NO_AUTOMOUNT;
  const status = statxCall(directory, name, how, StatxMask.BASIC_STATS | StatxMask.BTIME | StatxMask.MNT_ID, result);
  if (status === -Errno.ENOENT) return undefined;
  check(status, "statx");
  return readStat();
}

/** The size that the filesystem gives now, whatever the kernel has cached, or a negative errno. It is cheap to time. */
export function freshSize(directory: number, name: Uint8Array): number {
  const how = AtFlag.STATX_FORCE_SYNC | AtFlag.EMPTY_PATH | AtFlag.SYMLINK_NOFOLLOW;
  const status = statxCall(directory, name, how, StatxMask.BASIC_STATS, result);
  return status < 0 ? status : u64(STATX.size);
}

const CLOCK_REALTIME_COARSE = 5;
const clockGettime = bind<[clock: number, into: Uint8Array]>("int clock_gettime(int, void *)");

/** The kernel's clock for files, in nanoseconds. It moves in ticks, and no file made from now on is born earlier. */
export function fileClock(): bigint {
  check(clockGettime(CLOCK_REALTIME_COARSE, result), "clock_gettime");
  return time(0);
}

/** The device of a `volume`. */
export function deviceOf(volume: number): number {
  return volume % 2 ** 32;
}

export function majorOf(dev: number): number {
  return (dev >>> 8) & 0xfff;
}

export function minorOf(dev: number): number {
  return (dev & 0xff) | ((dev >>> 12) & 0xfff00);
}

const MAX_HANDLE_BYTES = 128;
const FileHandle = new Struct("file_handle")
  .UInt32LE("bytes")
  .Int32LE("type")
  .Buffer("handle", MAX_HANDLE_BYTES)
  .compile();
const HANDLE = offsetsOf(FileHandle);

const nameToHandleAt = bind<[directory: number, name: Uint8Array, into: Uint8Array, mount: Uint8Array, flags: number]>(
  "int name_to_handle_at(int, void *, void *, void *, int)",
);
const handle = Buffer.alloc(FileHandle.baseSize);
const unusedMountId = Buffer.alloc(4);
/** Since Linux 6.5, this flag gets handles from filesystems that cannot be exported too. */
let identifyOnly: number = AtFlag.HANDLE_FID;

/** Bytes that differ between files that had the same inode number, or undefined if the filesystem gives none. */
export function fileHandle(directory: number, name: Uint8Array): string | undefined {
  handle.writeUInt32LE(MAX_HANDLE_BYTES, HANDLE.bytes);
  const status = nameToHandleAt(directory, name, handle, unusedMountId, AtFlag.EMPTY_PATH | identifyOnly);
  if (status === 0) return handle.toString("latin1", HANDLE.handle, HANDLE.handle + handle.readUInt32LE(HANDLE.bytes));
  if (status !== -Errno.EINVAL || identifyOnly === 0) return undefined;
  identifyOnly = 0;
  return fileHandle(directory, name);
}

const Statfs = new Struct("statfs")
  .BigInt64LE("type")
  .BigInt64LE("bsize")
  .BigUInt64LE("blocks")
  .BigUInt64LE("bfree")
  .BigUInt64LE("bavail")
  .BigUInt64LE("files")
  .BigUInt64LE("ffree")
  .Buffer("fsid", 8)
  .BigInt64LE("namelen")
  .BigInt64LE("frsize")
  .BigInt64LE("flags")
  .Buffer("spare", 32)
  .compile();

const fstatfsCall = bind<[fd: number, into: Uint8Array]>("int fstatfs(int, void *)");
const usageBytes = Buffer.alloc(Statfs.baseSize);
const usage = new Statfs(usageBytes);

const ST_RDONLY = 1n;

/** Whether a descriptor's mount, or its whole filesystem, is read-only. */
export function isOnReadOnlyMount(fd: number): boolean {
  check(fstatfsCall(fd, usageBytes), "fstatfs");
  return (usage.flags & ST_RDONLY) !== 0n;
}

/** The usage of a descriptor's filesystem, and the magic number of its `type`. */
export function fstatfs(fd: number) {
  check(fstatfsCall(fd, usageBytes), "fstatfs");
  const { type, bsize, frsize, namelen, blocks, bfree, bavail, files, ffree } = usage;
  const sizes = { bsize: Number(bsize), frsize: Number(frsize), namelen: Number(namelen) };
  return { type: Number(type), ...sizes, blocks, bfree, bavail, files, ffree };
}
