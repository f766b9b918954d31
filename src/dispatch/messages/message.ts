import { ProtocolError } from "../../../protocol/errors.ts";
import { InHeader } from "../../../protocol/layouts/connection.ts";
import { decodeName } from "../../../protocol/names.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { errno } from "../../filesystem/errors.ts";
import { type Region, regionOf, ViewCache } from "./channel.ts";

const HEADER = offsetsOf(InHeader);
const HEADER_SIZE = InHeader.baseSize;
const EXTENSION_UNIT = 8;
const TWO_TO_32 = 2 ** 32;
const NOTHING = regionOf(Buffer.alloc(0));

/**
 * Reads the request being dispatched where it lies. Offsets count from the end of the header. One instance serves
 * every request, so take what you need before calling a handler.
 */
export class Message {
  #bytes = NOTHING.bytes;
  #view = NOTHING.view;
  #start = 0;
  #body = 0;
  #length = 0;
  readonly #data = new ViewCache();
  /** The bytes between the header and the extensions. */
  bodyLength = 0;

  /** Points at a request that is at least a header long. */
  open(region: Region, start: number, length: number): void {
    this.#bytes = region.bytes;
    this.#view = region.view;
    this.#start = start;
    this.#body = start + HEADER_SIZE;
    this.#length = length;
    this.bodyLength = length - HEADER_SIZE - EXTENSION_UNIT * region.view.getUint16(start + HEADER.total_extlen, true);
  }

  get length(): number {
    return this.#length;
  }

  /** A view of the whole request. */
  whole(): Buffer {
    return this.#bytes.subarray(this.#start, this.#start + this.#length);
  }

  headerU32(offset: number): number {
    return this.#view.getUint32(this.#start + offset, true);
  }

  /** Throws unless the length is as the header says, and the body holds a struct of `size` bytes. */
  expect(size: number): void {
    const claimed = this.headerU32(HEADER.len);
    if (claimed !== this.#length)
      throw this.malformed(`the header claims ${claimed} of ${this.#length} bytes`, -HEADER_SIZE);
    if (this.bodyLength < size)
      throw this.malformed(`the body is shorter than ${size} bytes`, Math.max(this.bodyLength, 0));
  }

  u32(offset: number): number {
    return this.#view.getUint32(this.#body + offset, true);
  }

  /** A 64-bit field as a number. It is 2^53 or more, and inexact, if the field is. */
  u64(offset: number): number {
    const low = this.u32(offset);
    const high = this.u32(offset + 4);
    return high === 0 ? low : high * TWO_TO_32 + low;
  }

  bigU64(offset: number): bigint {
    return this.#view.getBigUint64(this.#body + offset, true);
  }

  /** A size or offset in a file. Throws EFBIG unless it, plus `extent`, is exact as a number. */
  position(offset: number, extent = 0): number {
    const position = this.u64(offset);
    if (position + extent > Number.MAX_SAFE_INTEGER) throw errno("EFBIG");
    return position;
  }

  /** Nanoseconds since 1970, from a signed seconds field and a nanoseconds field. */
  time(seconds: number, nanoseconds: number): bigint {
    return this.#view.getBigInt64(this.#body + seconds, true) * 1_000_000_000n + BigInt(this.u32(nanoseconds));
  }

  /** The offset just past the NUL that ends the string at `offset`. */
  after(offset: number): number {
    const bytes = this.#bytes;
    const end = this.#body + this.bodyLength;
    for (let at = this.#body + offset; at < end; at++) {
      if (bytes[at] === 0) return at + 1 - this.#body;
    }
    throw this.malformed("a name has no terminating NUL", offset);
  }

  /** The NUL-terminated string at `offset`. */
  string(offset: number): string {
    return decodeName(this.#bytes, this.#body + offset, this.#body + this.after(offset) - 1);
  }

  /** One component of a path. Backends join these to real paths, so nothing else may pass for one. */
  name(offset: number): string {
    return this.checkName(this.string(offset), offset);
  }

  /** As `name`, for the string that was read at `offset`. */
  checkName(name: string, offset: number): string {
    if (name === "" || name === "." || name === ".." || name.includes("/")) {
      throw this.malformed("a name is empty, a dot or two, or holds a slash", offset);
    }
    return name;
  }

  /** A view of `length` bytes at `offset`. */
  data(offset: number, length: number): Buffer {
    if (offset + length > this.bodyLength)
      throw this.malformed(`${length} bytes of data are announced but missing`, offset);
    return this.#data.of(this.#bytes, this.#body + offset, length);
  }

  malformed(problem: string, offset: number): ProtocolError {
    return new ProtocolError(problem, this.headerU32(HEADER.opcode), HEADER_SIZE + offset);
  }
}
