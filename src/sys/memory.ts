import { check } from "./descriptors.ts";
import { bind, koffi } from "./native.ts";

const PROT_READ_WRITE = 0x3;
const MAP_SHARED = 0x1;
const MAP_PRIVATE_ANONYMOUS_NORESERVE = 0x2 | 0x20 | 0x4000;
const MADV_DONTNEED = 4;

const mmap = bind<[address: 0, length: number, protection: number, flags: number, fd: number, offset: number]>(
  "long mmap(long, size_t, int, int, int, long)",
);
const munmap = bind<[address: number, length: number]>("int munmap(long, size_t)");
const madvise = bind<[address: number, length: number, advice: number]>("int madvise(long, size_t, int)");

export const pageSize = bind<[]>("int getpagesize()");

/** Memory outside the JavaScript heap. */
export interface Mapping {
  readonly address: number;
  readonly buffer: ArrayBuffer;
}

function map(length: number, flags: number, fd: number, offset: number): Mapping {
  const address = check(mmap(0, length, PROT_READ_WRITE, flags, fd, offset), "mmap");
  return { address, buffer: koffi().view(BigInt(address), length) };
}

/** Maps part of a file. Touching the buffer after `unmap` kills the process. */
export function mapShared(fd: number, offset: number, length: number): Mapping {
  return map(length, MAP_SHARED, fd, offset);
}

export function unmap({ address, buffer }: Mapping): void {
  munmap(address, buffer.byteLength);
}

const collected = new FinalizationRegistry<readonly [number, number]>(([address, length]) => munmap(address, length));

/**
 * Zeroed memory that costs nothing until it is touched. It goes when its buffer is collected, but unlike a Buffer not
 * when its thread ends, at which point the kernel might still write to it.
 */
export function mapPrivate(length: number): Mapping {
  const mapping = map(length, MAP_PRIVATE_ANONYMOUS_NORESERVE, -1, 0);
  collected.register(mapping.buffer, [mapping.address, length]);
  return mapping;
}

/** Gives the pages of private memory back. They read as zeros afterwards. */
export function discardPages(address: number, length: number): void {
  madvise(address, length, MADV_DONTNEED);
}
