// Changes to the file behind any descriptor, O_PATH ones included. A failure is a negative errno.
import { Struct } from "typed-struct";
import { Errno } from "../../protocol/errno.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import { AT_FDCWD, AtFlag, NO_NAME, pathOfDescriptor } from "./at.ts";
import { bind } from "./native.ts";
import { cString } from "./strings.ts";

/** Binds a call that has a twin for descriptors, such as chmod and fchmod. The twin is quicker, but refuses O_PATH. */
function bindTwins<Rest extends (number | Uint8Array)[]>(returns: string, name: string, rest: string) {
  const byDescriptor = bind<[number, ...Rest]>(`${returns} f${name}(int, ${rest})`);
  const byPath = bind<[Uint8Array, ...Rest]>(`${returns} ${name}(void *, ${rest})`);
  return (fd: number, ...values: Rest): number => {
    const result = byDescriptor(fd, ...values);
    // ftruncate says EINVAL of a descriptor that is not open for writing.
    return result === -Errno.EBADF || result === -Errno.EINVAL ? byPath(pathOfDescriptor(fd), ...values) : result;
  };
}

export const XattrFlag = { CREATE: 1, REPLACE: 2 } as const;

export const chmod = bindTwins<[mode: number]>("int", "chmod", "unsigned int");
export const truncate = bindTwins<[size: number]>("int", "truncate", "long");
export const getxattr = bindTwins<[name: Uint8Array, into: Uint8Array, size: number]>(
  "long",
  "getxattr",
  "void *, void *, size_t",
);
export const listxattr = bindTwins<[into: Uint8Array, size: number]>("long", "listxattr", "void *, size_t");
export const setxattr = bindTwins<[name: Uint8Array, value: Uint8Array, size: number, flags: number]>(
  "int",
  "setxattr",
  "void *, void *, size_t, int",
);
export const removexattr = bindTwins<[name: Uint8Array]>("int", "removexattr", "void *");

const UNCHANGED_ID = 0xffffffff;
const fchownat = bind<[fd: number, name: Uint8Array, uid: number, gid: number, flags: number]>(
  "int fchownat(int, void *, unsigned int, unsigned int, int)",
);

export function chown(fd: number, uid = UNCHANGED_ID, gid = UNCHANGED_ID): number {
  return fchownat(fd, NO_NAME, uid, gid, AtFlag.EMPTY_PATH);
}

const Timespec = new Struct("timespec").BigInt64LE("seconds").BigInt64LE("nanoseconds").compile();
const TIMESPEC = offsetsOf(Timespec);
const UTIME_NOW = (1n << 30n) - 1n;
const UTIME_OMIT = (1n << 30n) - 2n;
const BILLION = 1_000_000_000n;

const utimensat = bind<[fd: number, name: Uint8Array, times: Uint8Array, flags: number]>(
  "int utimensat(int, void *, void *, int)",
);
const times = new DataView(new ArrayBuffer(2 * Timespec.baseSize));
const timesBytes = new Uint8Array(times.buffer);

/** Nanoseconds since 1970, or undefined to leave the time as it is. */
type NewTime = bigint | "now" | undefined;

function writeTime(at: number, time: NewTime): void {
  if (typeof time !== "bigint") {
    times.setBigInt64(at + TIMESPEC.nanoseconds, time ? UTIME_NOW : UTIME_OMIT, true);
    return;
  }
  const nanoseconds = ((time % BILLION) + BILLION) % BILLION;
  times.setBigInt64(at + TIMESPEC.seconds, (time - nanoseconds) / BILLION, true);
  times.setBigInt64(at + TIMESPEC.nanoseconds, nanoseconds, true);
}

export function setTimes(fd: number, atime: NewTime, mtime: NewTime): number {
  writeTime(0, atime);
  writeTime(Timespec.baseSize, mtime);
  const result = utimensat(fd, NO_NAME, timesBytes, AtFlag.EMPTY_PATH);
  // The flag is known since Linux 5.8.
  return result === -Errno.EINVAL ? utimensat(AT_FDCWD, pathOfDescriptor(fd), timesBytes, 0) : result;
}

const lgetxattr = bind<[path: Uint8Array, name: Uint8Array, into: Uint8Array, size: number]>(
  "long lgetxattr(void *, void *, void *, size_t)",
);

/** Reads an xattr of one entry of an open directory, without opening the entry or following it. */
export function getxattrAt(directory: number, entry: string, name: Uint8Array, into: Uint8Array): number {
  return lgetxattr(cString(`/proc/self/fd/${directory}/${entry}`), name, into, into.length);
}
