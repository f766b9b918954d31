// Reads and patches single fields in place. Decoding whole messages would take most of a replay's time.
import { InHeader, OutHeader } from "../../../protocol/layouts/connection.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";

export const IN = offsetsOf(InHeader);
export const OUT = offsetsOf(OutHeader);
/** Where the body starts. */
export const REQUEST = InHeader.baseSize;
export const REPLY = OutHeader.baseSize;

const TWO_TO_32 = 2 ** 32;
const SAFE_HIGH_WORDS = 2 ** 21;

/** A 64-bit value as a map key: exact, and a bigint only where it has to be. */
export type Id = number | bigint;

/** Unlike Buffer's own method it checks nothing, so the caller must know that the field is there. */
export function u32(bytes: Buffer, at: number): number {
  const low = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
  return (low | ((bytes[at + 2] as number) << 16) | ((bytes[at + 3] as number) << 24)) >>> 0;
}

function setU32(bytes: Buffer, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

/** Inexact from 2^53. */
export function u64(bytes: Buffer, at: number): number {
  const high = u32(bytes, at + 4);
  return high === 0 ? u32(bytes, at) : high * TWO_TO_32 + u32(bytes, at);
}

export function idAt(bytes: Buffer, at: number): Id {
  const high = u32(bytes, at + 4);
  if (high === 0) return u32(bytes, at);
  return high < SAFE_HIGH_WORDS ? u64(bytes, at) : bytes.readBigUInt64LE(at);
}

export function setU64(bytes: Buffer, at: number, value: number): void {
  setU32(bytes, at, value >>> 0);
  setU32(bytes, at + 4, value < TWO_TO_32 ? 0 : Math.floor(value / TWO_TO_32));
}

/** A reply's positive errno, or 0. */
export function errorOf(reply: Buffer): number {
  return (0 - (u32(reply, OUT.error) | 0)) | 0;
}

/** A reply may lie at the start of a longer buffer. */
export function lengthOf(reply: Buffer): number {
  return u32(reply, OUT.len);
}

/** A live reply that outlasts the next request. */
export function copyOf(reply: Buffer): Buffer {
  return Buffer.from(reply.subarray(0, lengthOf(reply)));
}

export function bodyOf(reply: Buffer): Buffer {
  return reply.subarray(REPLY, lengthOf(reply));
}

/** The offsets of a struct's fields in a message, where the struct starts at `start`. */
export function fieldsAt<Offsets extends object>(start: number, layout: { getOffsets(): Offsets }): Readonly<Offsets> {
  const offsets = Object.entries(offsetsOf(layout)) as [string, number][];
  return Object.fromEntries(offsets.map(([name, offset]) => [name, start + offset])) as Offsets;
}
