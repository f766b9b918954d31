import { Buffer } from "node:buffer";
import { isBytes } from "./bytes.ts";
import { ProtocolError } from "./errors.ts";
import { type Field, isZero, type StructPlan, type Values } from "./fields.ts";
import { nameLength, quote, writeName } from "./names.ts";

// Encoding is synchronous, so every message can start out in the same scratch space.
const scratch = new Uint8Array(8192);
const scratchView = new DataView(scratch.buffer);
const NO_BYTES = new Uint8Array(0);

/** Builds one message from values that are not trusted to match their types. Missing values are 0 or empty. */
export class Writer {
  readonly #label: string;
  readonly #opcode: number | undefined;
  #bytes = scratch;
  #view = scratchView;
  #filled = 0;
  /** A payload waits here, so that one which ends the message is copied only once. */
  #payload: Uint8Array = NO_BYTES;

  constructor(label: string, opcode: number | undefined) {
    this.#label = label;
    this.#opcode = opcode;
  }

  get length(): number {
    return this.#filled + this.#payload.length;
  }

  fail(problem: string, offset = this.length): never {
    throw new ProtocolError(`cannot encode ${this.#label} at byte ${offset}: ${problem}`, this.#opcode, offset);
  }

  /** Appends `size` zero bytes and returns where they start. */
  reserve(size: number): number {
    const start = this.length;
    if (start + size > this.#bytes.length) {
      const larger = new Uint8Array(2 * (start + size));
      larger.set(this.#bytes.subarray(0, this.#filled));
      this.#bytes = larger;
      this.#view = new DataView(larger.buffer);
    }
    if (start > this.#filled) this.#bytes.set(this.#payload, this.#filled);
    this.#payload = NO_BYTES;
    this.#filled = start + size;
    this.#bytes.fill(0, start, start + size);
    return start;
  }

  /** Appends bytes and returns their number. */
  payload(data: unknown = NO_BYTES): number {
    if (!isBytes(data)) this.fail(`a payload must be a Uint8Array, not ${show(data)}`);
    if (this.#payload.length > 0) this.reserve(0);
    this.#payload = data;
    return data.length;
  }

  /** Appends text and `zeros` NULs, and returns the text's length in bytes. */
  text(text: unknown = "", zeros = 0): number {
    if (typeof text !== "string") this.fail(`a name must be a string, not ${show(text)}`);
    let size: number;
    try {
      size = nameLength(text);
    } catch (error) {
      this.fail((error as Error).message);
    }
    const start = this.reserve(size + zeros);
    return writeName(text, this.#bytes, start);
  }

  /** As `text`, for a name, which cannot hold a NUL. */
  name(name: unknown, zeros = 1): number {
    if (typeof name === "string" && name.includes("\0")) this.fail(`the name ${quote(name)} holds a NUL`);
    return this.text(name, zeros);
  }

  /** Appends the first `size` bytes of a struct, whose other fields must be 0, and returns where it starts. */
  struct(plan: StructPlan, values: unknown, size = plan.size): number {
    const start = this.reserve(plan.size);
    this.#setStruct(plan, start, values);
    if (size < plan.size && !isZero(this.#bytes.subarray(start + size, this.#filled))) {
      this.fail(`${plan.name} has only ${size} bytes in this dialect, and a field beyond them is set`, start + size);
    }
    this.#filled = start + size;
    return start;
  }

  /** Calls `write` for each item and returns their number. */
  list(items: unknown = [], write: (item: unknown) => void): number {
    if (!Array.isArray(items)) this.fail(`a list must be an array, not ${show(items)}`);
    for (const item of items) write(item);
    return items.length;
  }

  object(value: unknown, what: string, offset = this.length): Values {
    if (typeof value !== "object" || value === null) this.fail(`${what} must be an object, not ${show(value)}`, offset);
    return value as Values;
  }

  /** Sets one field of the struct at `start`. */
  set(plan: StructPlan, start: number, name: string, value: unknown): void {
    if (value === undefined) return;
    const field = plan.byName.get(name) ?? this.fail(`${plan.name} has no field ${quote(name)}`, start);
    const at = start + field.offset;
    if (field.nested) this.#setStruct(field.nested, at, value);
    else if (!this.#setScalar(field.type, field.size, at, value)) {
      const type = field.type === "bytes" ? `${field.size} bytes` : field.type;
      this.fail(`${plan.name}.${name} (${type}) cannot hold ${show(value)}`, at);
    }
  }

  /** Appends an integer that belongs to no struct. */
  integer(type: "u32" | "u64", value: unknown): void {
    const size = type === "u32" ? 4 : 8;
    const at = this.reserve(size);
    if (!this.#setScalar(type, size, at, value)) this.fail(`a ${type} cannot hold ${show(value)}`, at);
  }

  finish(): Buffer {
    const message = Buffer.allocUnsafe(this.length);
    message.set(this.#bytes.subarray(0, this.#filled));
    if (this.#payload.length > 0) message.set(this.#payload, this.#filled);
    return message;
  }

  #setStruct(plan: StructPlan, start: number, struct: unknown): void {
    if (struct === undefined) return;
    const values = this.object(struct, plan.name, start);
    for (const name in values) this.set(plan, start, name, values[name]);
  }

  /** False if the value does not fit. */
  #setScalar(type: Field["type"], size: number, at: number, value: unknown): boolean {
    if (type === "bytes") {
      if (!isBytes(value) || value.length > size) return false;
      this.#bytes.set(value, at);
    } else if (size === 8) {
      const wide = Number.isSafeInteger(value) ? BigInt(value as number) : value;
      if (typeof wide !== "bigint") return false;
      if (wide !== (type === "u64" ? BigInt.asUintN(64, wide) : BigInt.asIntN(64, wide))) return false;
      this.#view.setBigUint64(at, wide, true);
    } else {
      if (typeof value !== "number") return false;
      if (value !== (type === "u32" ? value >>> 0 : type === "i32" ? value | 0 : value & 0xffff)) return false;
      if (size === 4) this.#view.setUint32(at, value, true);
      else this.#view.setUint16(at, value, true);
    }
    return true;
  }
}

/** A wrong value, as an error message names it. */
export function show(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (typeof value === "bigint") return `${value}n`;
  if (isBytes(value)) return `${value.length} bytes`;
  return typeof value === "object" && value !== null ? "an object" : String(value);
}
