// The calls made for every request. They go through koffi, which costs a third of node:fs and throws nothing.
import { bind, koffi } from "./native.ts";

export const read = bind<[fd: number, into: Uint8Array, length: number]>("long read(int, void *, size_t)");
export const write = bind<[fd: number, from: Uint8Array, length: number]>("long write(int, void *, size_t)");
const writev = bind<[fd: number, vectors: Uint8Array, count: number]>("long writev(int, void *, int)");

const IOV_MAX = 1024;
/** Pairs of address and length. */
const vectors = new BigUint64Array(2 * IOV_MAX);
const vectorWords = new Uint32Array(vectors.buffer);
const vectorBytes = new Uint8Array(vectors.buffer);

/** The address of the bytes, which stay put for as long as they are referenced. */
export function addressOf(bytes: Uint8Array): bigint {
  return koffi().address(bytes);
}

/** Writes the first `length` bytes of `head` and then every part, in one call and without joining them. */
export function writeParts(fd: number, head: Uint8Array, length: number, parts: readonly Uint8Array[]): number {
  if (parts.length >= IOV_MAX) {
    const joined = Buffer.concat([head.subarray(0, length), ...parts]);
    return write(fd, joined, joined.length);
  }
  vectors[0] = addressOf(head);
  vectorWords[2] = length;
  let count = 1;
  for (const part of parts) {
    vectors[2 * count] = addressOf(part);
    vectorWords[4 * count + 2] = part.length;
    count++;
  }
  return writev(fd, vectorBytes, count);
}
