// Copies one file's content to another.

import { setImmediate } from "node:timers/promises";
import { Errno } from "../../../../protocol/errno.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { check } from "../../../sys/descriptors.ts";
import { copyFileRange, lseek, offsetPointer, pread, pwrite, Whence } from "../../../sys/files.ts";
import { truncate } from "../../../sys/metadata.ts";
import { fstatfs } from "../../../sys/stat.ts";
import { callSlowly, type HostFile } from "../../host/file.ts";

/** Up to this size, a call on this thread costs less than one on the pool. */
const SMALL = 65_536;
/** The end of the mount is noticed after each piece. */
const PIECE = 16 * 2 ** 20;
const NO_COPY_CALL: readonly number[] = [Errno.EXDEV, Errno.EINVAL, Errno.ENOSYS, Errno.EOPNOTSUPP, Errno.EPERM];

let buffer: Buffer | undefined;

function copyThroughBuffer(from: number, to: number, offset: number, length: number): number {
  buffer ??= Buffer.allocUnsafeSlow(4 * SMALL);
  const count = check(pread(from, buffer, Math.min(length, buffer.length), offset), "read");
  return check(pwrite(to, buffer, count, offset), "write");
}

/** The ranges before `size` that are not holes. */
export function* dataRanges(fd: number, size: number): Generator<readonly [start: number, end: number]> {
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

/** Copies at most `size` bytes of a file whose own size says nothing. */
export async function copyToEnd(from: HostFile, to: number, size: number, stop: () => void) {
  const bytes = Buffer.allocUnsafeSlow(SMALL);
  for (let offset = 0; offset < size; await setImmediate()) {
    stop();
    const data = from.read({ offset, size: Math.min(SMALL, size - offset), allocate: () => bytes });
    if (data.length === 0) return;
    offset += check(pwrite(to, data, Math.min(data.length, size - offset), offset), "write");
  }
}

/** @throws ENOSPC if a copy would take blocks that are kept back for root. */
export function requireRoom(to: number, bytes: number): void {
  const { blocks, bavail, frsize } = fstatfs(to);
  if (blocks > 0n && bytes > Number(bavail) * frsize) throw errno("ENOSPC");
}
