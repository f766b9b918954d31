// Copies one file's content and attributes to another.
import { setImmediate } from "node:timers/promises";
import { Errno } from "../../../protocol/errno.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errnoOf } from "../../filesystem/errors.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { check } from "../../sys/descriptors.ts";
import { copyFileRange, lseek, offsetPointer, pread, pwrite, Whence } from "../../sys/files.ts";
import { chmod, chown, setTimes, setxattr, truncate } from "../../sys/metadata.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "../host/attributes.ts";
import { callSlowly } from "../host/slow-calls.ts";
import { readXattr, xattrNames } from "../host/xattrs.ts";
import { isPrivateXattr } from "./markers.ts";

/** Up to this size, a call on this thread costs less than one on the pool. */
const SMALL = 65_536;
/** The end of the mount is noticed after each piece. */
const PIECE = 16 * 2 ** 20;
const NO_COPY_CALL: readonly number[] = [Errno.EXDEV, Errno.EINVAL, Errno.ENOSYS, Errno.EOPNOTSUPP, Errno.EPERM];
/** This user may not, the id has no mapping in its namespace, or the filesystem has no such thing. */
const NOT_ALLOWED: readonly number[] = [Errno.EPERM, Errno.EACCES, Errno.EINVAL, Errno.EOPNOTSUPP];

let buffer: Buffer | undefined;

function copyThroughBuffer(from: number, to: number, offset: number, length: number): number {
  buffer ??= Buffer.allocUnsafeSlow(4 * SMALL);
  const count = check(pread(from, buffer, Math.min(length, buffer.length), offset), "read");
  return check(pwrite(to, buffer, count, offset), "write");
}

/** The ranges before `size` that are not holes. */
function* dataRanges(fd: number, size: number): Generator<readonly [start: number, end: number]> {
  for (let end = 0; end < size; ) {
    const start = lseek(fd, end, Whence.DATA);
    if (start === -Errno.ENXIO || start >= size) return;
    if (start === -Errno.EINVAL) return yield [end, size];
    end = Math.min(check(lseek(fd, check(start, "lseek"), Whence.HOLE), "lseek"), size);
    yield [start, end];
  }
}

/** Copies the first `size` bytes, keeping holes. Other requests are served meanwhile, and `stop` may throw. */
export async function copyContent(from: number, to: number, size: number, caller: Caller, stop: () => void) {
  let hasCopyCall = size > SMALL;
  check(truncate(to, size), "truncate");
  for (const [start, end] of dataRanges(from, size)) {
    for (let at = start; at < end; ) {
      stop();
      const length = Math.min(end - at, PIECE);
      let count = hasCopyCall
        ? await callSlowly(caller, copyFileRange, from, offsetPointer(at), to, offsetPointer(at), length, 0)
        : 0;
      if (count === 0 || NO_COPY_CALL.includes(-count)) {
        hasCopyCall = false;
        count = copyThroughBuffer(from, to, at, length);
      }
      if (check(count, "copy_file_range") === 0) return;
      at += count;
      if (size > SMALL) await setImmediate();
    }
  }
}

function whereAllowed(result: number, call: string): boolean {
  return !NOT_ALLOWED.includes(-result) && check(result, call) === 0;
}

export function visibleXattrs(fd: number): string[] {
  return xattrNames(fd).filter((name) => !isPrivateXattr(name));
}

function xattrsToCopy(fd: number): string[] {
  try {
    return visibleXattrs(fd);
  } catch (error) {
    if (errnoOf(error) !== Errno.EOPNOTSUPP) throw error;
    return [];
  }
}

/**
 * Gives `to` the owner, xattrs, mode and times of `from`, whose attributes are `stat`. `whileWritable` runs before
 * the mode can shut the owner out.
 */
export function copyAttributes(from: number, to: number, stat: Stat, whileWritable?: () => void): void {
  const copyXattr = (name: string) => {
    const value = readXattr(from, name);
    if (value) whereAllowed(setxattr(to, cString(name), value, value.length, 0), "setxattr");
  };
  let mode = stat.mode & 0o7777;
  if (!whereAllowed(chown(to, stat.uid, stat.gid), "chown")) {
    whereAllowed(chown(to, undefined, stat.gid), "chown");
    // A program must not come to run as somebody else.
    const { uid, gid } = statOf(to);
    if (typeOf(stat.mode) === FileType.file)
      mode &= ~((uid === stat.uid ? 0 : 0o4000) | (gid === stat.gid ? 0 : 0o2000));
  }
  const names = xattrsToCopy(from);
  // An ACL sets the mode.
  const isAcl = (name: string) => name.startsWith("system.");
  for (const name of names) if (!isAcl(name)) copyXattr(name);
  whileWritable?.();
  for (const name of names) if (isAcl(name)) copyXattr(name);
  if (typeOf(stat.mode) !== FileType.symlink) check(chmod(to, mode), "chmod");
  check(setTimes(to, stat.atime, stat.mtime), "utimensat");
}
