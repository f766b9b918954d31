// The calls made for every request. They go through koffi, which costs a third of node:fs and throws nothing.

import { canCallLinux, koffi, resultOf, unbound } from "./native.ts";
import { syscallNumber } from "./syscall.ts";

const NUMBER = { read: syscallNumber("read"), write: syscallNumber("write"), writev: syscallNumber("writev") };

let syscall: ((number: number, fd: number, address: number, count: number) => number) | undefined;

/** libc's own wrappers are cancellation points, and passing a buffer costs more than passing its address. */
function systemCall(number: number, fd: number, address: number, count: number): number {
  syscall ??= unbound("long syscall(long, long, long, long)");
  return resultOf(syscall(number, fd, address, count));
}

const IOV_MAX = 1024;
/** Pairs of address and length. */
const vectors = new BigUint64Array(2 * IOV_MAX);
const vectorWords = new Uint32Array(vectors.buffer);
let vectorsAddress = 0;
/** The kernel gets only addresses, so the bytes must be kept from the collector until it is done. */
const inUse: { parts: readonly Uint8Array[] | undefined } = { parts: undefined };

/** The address of the bytes, which stay put for as long as they are referenced. */
export function addressOf(bytes: Uint8Array): bigint {
  return koffi().address(bytes);
}

const PAGE = 4096;

/** Uninitialised memory in which the byte at `lead` starts a page. The kernel then copies each page in one piece. */
export function alignedBytes(size: number, lead = 0): Buffer {
  const bytes = Buffer.allocUnsafeSlow(size + PAGE);
  const start = canCallLinux() ? PAGE - ((Number(addressOf(bytes)) + lead) % PAGE) : 0;
  return bytes.subarray(start, start + size);
}

/** Memory that is passed to the kernel again and again. */
export class Located {
  #bytes: Uint8Array | undefined;
  #address = 0;

  /** The address of the bytes, looked up only when they are not the same as last time. */
  addressOf(bytes: Uint8Array): number {
    if (bytes !== this.#bytes) {
      this.#bytes = bytes;
      this.#address = Number(addressOf(bytes));
    }
    return this.#address;
  }
}

export function read(fd: number, address: number, length: number): number {
  return systemCall(NUMBER.read, fd, address, length);
}

/** Writes `length` bytes at an address and then every part, in one call and without joining them. */
export function write(fd: number, address: number, length: number, parts?: readonly Uint8Array[]): number {
  if (!parts) return systemCall(NUMBER.write, fd, address, length);
  inUse.parts = parts.length < IOV_MAX ? parts : [Buffer.concat(parts)];
  vectorWords[0] = address;
  vectorWords[1] = address / 2 ** 32;
  vectorWords[2] = length;
  let count = 1;
  for (const part of inUse.parts) {
    vectors[2 * count] = addressOf(part);
    vectorWords[4 * count + 2] = part.length;
    count++;
  }
  vectorsAddress ||= Number(addressOf(new Uint8Array(vectors.buffer)));
  const written = systemCall(NUMBER.writev, fd, vectorsAddress, count);
  inUse.parts = undefined;
  return written;
}
