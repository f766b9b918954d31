import { OutHeader } from "../../../protocol/layouts/connection.ts";
import { writeName } from "../../../protocol/names.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import type { Reply } from "./channel.ts";
import { badResult, checkU32, isU32 } from "./results.ts";

const HEADER = offsetsOf(OutHeader);
const HEADER_SIZE = OutHeader.baseSize;
const TWO_TO_32 = 2 ** 32;

/** The most bytes of a reply that are encoded here, rather than sent from a handler's own buffer. */
export const MAX_REPLY_BODY = 128 * 1024;

/**
 * Builds one reply at a time. Offsets count from the end of the header.
 * V8 inlines a DataView call only if no argument branches, so hot code works its values out first.
 */
export class ReplyWriter implements Reply {
  readonly bytes = Buffer.allocUnsafeSlow(HEADER_SIZE + MAX_REPLY_BODY);
  readonly #view = new DataView(this.bytes.buffer, this.bytes.byteOffset, this.bytes.length);
  readonly body = new DataView(this.bytes.buffer, this.bytes.byteOffset + HEADER_SIZE, MAX_REPLY_BODY);
  length = 0;
  payload: readonly Uint8Array[] | undefined = undefined;

  /** Zeroes part of the body, which still holds the last reply. Both numbers are multiples of 8. */
  clear(offset: number, length: number): void {
    for (let at = offset; at < offset + length; at += 8) this.body.setFloat64(at, 0, true);
  }

  u16(offset: number, value: number): void {
    this.body.setUint16(offset, value, true);
  }

  u32(offset: number, value: number): void {
    this.body.setUint32(offset, value, true);
  }

  /** Writes a safe integer, signed or not. */
  u64(offset: number, value: number): void {
    const high = value >>> 0 === value ? 0 : Math.floor(value / TWO_TO_32);
    this.body.setUint32(offset, value, true);
    this.body.setUint32(offset + 4, high, true);
  }

  bigU64(offset: number, value: bigint): void {
    this.body.setBigUint64(offset, value, true);
  }

  /** Writes a value from a handler, or throws if it does not fit. */
  checkedU32(offset: number, what: string, value: number): void {
    this.u32(offset, checkU32(what, value));
  }

  checkedU64(offset: number, what: string, value: number | bigint): void {
    if (isU32(value)) {
      this.body.setUint32(offset, value, true);
      this.body.setUint32(offset + 4, 0, true);
    } else {
      this.#checkedWide(offset, what, value);
    }
  }

  #checkedWide(offset: number, what: string, value: number | bigint): void {
    // A host's inode number may have been rounded before it got here, but it is still an integer that fits.
    if (typeof value === "number" && value >= 0 && value < 2 ** 64 && Math.floor(value) === value)
      this.u64(offset, value);
    else if (typeof value === "bigint" && BigInt.asUintN(64, value) === value) this.bigU64(offset, value);
    else throw badResult(what, "an unsigned 64-bit integer", value);
  }

  /** Returns the number of bytes written. */
  name(offset: number, name: string): number {
    return writeName(name, this.bytes, HEADER_SIZE + offset);
  }

  /** Makes the bytes the whole body, and returns their number. */
  copy(data: Uint8Array): number {
    this.bytes.set(data, HEADER_SIZE);
    return data.length;
  }

  /** Adds the header, which makes this a whole reply. */
  seal(uniqueLow: number, uniqueHigh: number, error: number, bodyLength: number, payload: Reply["payload"]): void {
    this.length = HEADER_SIZE + bodyLength;
    this.payload = payload;
    let total = this.length;
    if (payload) for (const part of payload) total += part.length;
    const view = this.#view;
    view.setUint32(HEADER.len, total, true);
    view.setInt32(HEADER.error, -error, true);
    view.setUint32(HEADER.unique, uniqueLow, true);
    view.setUint32(HEADER.unique + 4, uniqueHigh, true);
  }
}
