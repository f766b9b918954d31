// Calls on an open file or directory. A failure is a negative errno.
import { Struct } from "typed-struct";
import { offsetsOf } from "../../protocol/offsets.ts";
import { addressOf } from "./io.ts";
import { bind, bindAsync } from "./native.ts";
import { bindSyscall } from "./syscall.ts";

export const Whence = { SET: 0, DATA: 3, HOLE: 4 } as const;
export const FallocateFlag = { KEEP_SIZE: 0x1, PUNCH_HOLE: 0x2, ZERO_RANGE: 0x10 } as const;

type Transfer = [fd: number, bytes: Uint8Array, length: number, offset: number];

export const pread = bind<Transfer>("long pread(int, void *, size_t, long)");
export const pwrite = bind<Transfer>("long pwrite(int, void *, size_t, long)");
export const lseek = bind<[fd: number, offset: number, whence: number]>("long lseek(int, long, int)");

const RWF_APPEND = 0x10;
const pwritev2 = bindSyscall<
  [fd: number, vectors: Uint8Array, count: number, low: number, high: number, flags: number]
>("pwritev2", "long, void *, long, long, long, long");
const vector = new BigUint64Array(2);
const vectorBytes = new Uint8Array(vector.buffer);

/** Writes at the end of the file in one step, whether or not the descriptor is in append mode. */
export function append(fd: number, bytes: Uint8Array): number {
  vector[0] = addressOf(bytes);
  vector[1] = BigInt(bytes.length);
  return pwritev2(fd, vectorBytes, 1, 0, 0, RWF_APPEND);
}

/** A call that may take long, to make on this thread or on libuv's pool. */
export interface SlowCall<Arguments extends unknown[]> {
  readonly here: (...values: Arguments) => number;
  readonly onPool: (...values: Arguments) => Promise<number>;
}

function bindSlow<Arguments extends (number | Uint8Array)[]>(prototype: string): SlowCall<Arguments> {
  return { here: bind<Arguments>(prototype), onPool: bindAsync<Arguments>(prototype) };
}

/** Closing is slow where it writes a file out, as on NFS. */
export const slowClose = bindSlow<[fd: number]>("int close(int)");
export const close = slowClose.here;

/** Lends `use` a descriptor, and then closes it. */
export function closing<Result>(fd: number, use: (fd: number) => Result): Result {
  try {
    return use(fd);
  } finally {
    close(fd);
  }
}

export const fsync = bindSlow<[fd: number]>("int fsync(int)");
export const fdatasync = bindSlow<[fd: number]>("int fdatasync(int)");
export const fallocate = bindSlow<[fd: number, mode: number, offset: number, length: number]>(
  "int fallocate(int, int, long, long)",
);
export const copyFileRange = bindSlow<
  [from: number, offset: Uint8Array, to: number, targetOffset: Uint8Array, length: number, flags: number]
>("long copy_file_range(int, void *, int, void *, size_t, unsigned int)");

/** An offset as `copyFileRange` takes it. */
export function offsetPointer(offset: number): Buffer {
  const bytes = Buffer.allocUnsafeSlow(8);
  bytes.writeBigInt64LE(BigInt(offset));
  return bytes;
}

/** The name ends with a NUL, and the record is `length` bytes long. */
const LinuxDirent = new Struct("linux_dirent64")
  .BigUInt64LE("ino")
  .BigInt64LE("next")
  .UInt16LE("length")
  .UInt8("type")
  .UInt8("name")
  .compile();
export const LINUX_DIRENT = offsetsOf(LinuxDirent);

export const getdents = bindSyscall<[fd: number, into: Uint8Array, size: number]>("getdents64", "long, void *, size_t");

const POSIX_FADV_DONTNEED = 4;

const fadvise = bind<[fd: number, offset: number, length: number, advice: number]>(
  "int posix_fadvise(int, long, long, int)",
);

/** Asks the kernel to drop what it has cached of one file or listing. Pages that are dirty or mapped stay. */
export function dropPages(fd: number): void {
  fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
}
