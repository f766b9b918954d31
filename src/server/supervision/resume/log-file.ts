import { fstatSync, ftruncateSync } from "node:fs";
import { type Mapping, mapShared, unmap } from "../../../sys/memory.ts";

export type Value = number | bigint | string | boolean | undefined;

const Tag = { undefined: 0, false: 1, true: 2, number: 3, bigint: 4, string: 5, end: 6 } as const;

/** The header's 32-bit words. */
const GENERATION = 0;
const END = 1;
const HEADER_BYTES = 8;
const SMALLEST_FILE = 256 * 1024;
/** Room for any record but its strings. */
const RECORD_ROOM = 128;

/**
 * Records in shared memory, where they outlive the process without a system call. A record counts once the header's
 * end has moved past it, so a kill at any instruction leaves whole records only. The file lasts as long as one mount,
 * and is no stored format.
 */
export class LogFile {
  readonly #fd: number;
  #mapping!: Mapping;
  #header!: Int32Array;
  #bytes!: Buffer;
  #view!: DataView;

  constructor(fd: number) {
    this.#fd = fd;
    this.#map(Math.max(fstatSync(fd).size, SMALLEST_FILE));
  }

  /** Of two files, the one with the higher generation counts. 0 marks one that is not complete. */
  get generation(): number {
    return Atomics.load(this.#header, GENERATION);
  }

  set generation(generation: number) {
    Atomics.store(this.#header, GENERATION, generation);
  }

  /** The bytes in use. */
  get length(): number {
    return this.#header[END] || HEADER_BYTES;
  }

  clear(): void {
    this.generation = 0;
    Atomics.store(this.#header, END, HEADER_BYTES);
    if (this.#bytes.length > SMALLEST_FILE) this.#resize(SMALLEST_FILE);
  }

  append(kind: number, values: readonly Value[]): void {
    let at = this.length;
    this.#reserve(at + RECORD_ROOM);
    this.#view.setUint8(at++, kind);
    for (const value of values) at = this.#write(at, value);
    this.#view.setUint8(at++, Tag.end);
    // A kill only stops this thread, whose stores to one view stay in order, so this needs no barrier.
    this.#view.setInt32(4 * END, at, true);
  }

  forEach(use: (kind: number, values: Value[]) => void): void {
    const view = this.#view;
    for (let at = HEADER_BYTES; at < this.length; ) {
      const kind = view.getUint8(at++);
      const values: Value[] = [];
      for (let tag = view.getUint8(at++); tag !== Tag.end; tag = view.getUint8(at++)) {
        if (tag === Tag.string) {
          const end = at + 2 + view.getUint16(at, true);
          values.push(this.#bytes.toString("utf16le", at + 2, end));
          at = end;
        } else if (tag === Tag.number || tag === Tag.bigint) {
          values.push(tag === Tag.number ? view.getFloat64(at, true) : view.getBigUint64(at, true));
          at += 8;
        } else {
          values.push(tag === Tag.undefined ? undefined : tag === Tag.true);
        }
      }
      use(kind, values);
    }
  }

  /** Returns where the next value goes. */
  #write(at: number, value: Value): number {
    if (typeof value === "string") {
      // UTF-16 keeps the lone surrogates that stand for bytes.
      this.#reserve(at + 2 * value.length + RECORD_ROOM);
      this.#view.setUint8(at, Tag.string);
      this.#view.setUint16(at + 1, 2 * value.length, true);
      for (let index = 0; index < value.length; index++)
        this.#view.setUint16(at + 3 + 2 * index, value.charCodeAt(index), true);
      return at + 3 + 2 * value.length;
    }
    if (typeof value === "number") {
      this.#view.setUint8(at, Tag.number);
      this.#view.setFloat64(at + 1, value, true);
      return at + 9;
    }
    if (typeof value === "bigint") {
      this.#view.setUint8(at, Tag.bigint);
      this.#view.setBigUint64(at + 1, value, true);
      return at + 9;
    }
    this.#view.setUint8(at, value === undefined ? Tag.undefined : value ? Tag.true : Tag.false);
    return at + 1;
  }

  #reserve(end: number): void {
    if (end > this.#bytes.length) this.#resize(2 * this.#bytes.length);
  }

  #resize(size: number): void {
    const old = this.#mapping;
    this.#map(size);
    unmap(old);
  }

  #map(size: number): void {
    ftruncateSync(this.#fd, size);
    this.#mapping = mapShared(this.#fd, 0, size);
    this.#header = new Int32Array(this.#mapping.buffer, 0, HEADER_BYTES / 4);
    this.#bytes = Buffer.from(this.#mapping.buffer);
    this.#view = new DataView(this.#mapping.buffer);
  }
}
