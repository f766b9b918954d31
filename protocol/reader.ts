import { ProtocolError } from "./errors.ts";
import { type Fields, type Layout, planOf, type StructPlan, type Values } from "./fields.ts";
import { decodeName } from "./names.ts";

/** A cursor over one message. Every read is checked against `end`. */
export class Reader {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  at = 0;
  end: number;
  /** What errors call the message. */
  label: string;
  opcode: number | undefined;

  constructor(bytes: Uint8Array, label: string, opcode?: number) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.end = bytes.length;
    this.label = label;
    this.opcode = opcode;
  }

  get remaining(): number {
    return this.end - this.at;
  }

  fail(problem: string, offset = this.at): never {
    throw new ProtocolError(`malformed ${this.label} at byte ${offset}: ${problem}`, this.opcode, offset);
  }

  need(size: number, what: string): void {
    if (size > this.remaining) this.fail(`${what} needs ${size} bytes, but ${this.remaining} remain`);
  }

  /** Steps over `size` bytes and returns where they start. */
  skip(size: number, what: string): number {
    this.need(size, what);
    this.at += size;
    return this.at - size;
  }

  take(size: number, what: string): Uint8Array {
    return this.bytes.subarray(this.skip(size, what), this.at);
  }

  /** A name that ends with a NUL. */
  name(): string {
    const { bytes, at: start, end } = this;
    let nul = start;
    while (nul < end && bytes[nul] !== 0) nul++;
    if (nul === end) this.fail("a name has no closing NUL");
    this.at = nul + 1;
    return decodeName(bytes, start, nul);
  }

  /** Text of a known length. */
  text(size: number): string {
    return decodeName(this.bytes, this.skip(size, "a name"), this.at);
  }

  struct<Declared extends Layout>(layout: Declared): Fields<Declared> {
    return this.values(planOf(layout)) as Fields<Declared>;
  }

  /** A struct of which the wire holds the first `size` bytes. The fields beyond read as 0. */
  values(plan: StructPlan, size = plan.size): Values {
    const start = this.skip(size, plan.name);
    if (size === plan.size) return readStruct(plan, this.bytes, this.view, start);
    const whole = new Uint8Array(plan.size);
    whole.set(this.bytes.subarray(start, this.at));
    return readStruct(plan, whole, new DataView(whole.buffer), 0);
  }

  /** `count` items, refused before anything is allocated if the message cannot hold them. */
  list<Item>(count: number, itemSize: number, read: () => Item): Item[] {
    this.need(count * itemSize, `a list of ${count}`);
    const items: Item[] = [];
    while (items.length < count) items.push(read());
    return items;
  }

  finish(): void {
    if (this.remaining > 0) this.fail(`${this.remaining} bytes follow its last part`);
  }
}

function readStruct(plan: StructPlan, bytes: Uint8Array, view: DataView, start: number): Values {
  const values = { ...plan.template };
  for (const { name, offset, size, type, nested } of plan.fields) {
    const at = start + offset;
    if (type === "u32") values[name] = view.getUint32(at, true);
    else if (type === "u64") values[name] = view.getBigUint64(at, true);
    else if (nested) values[name] = readStruct(nested, bytes, view, at);
    else if (type === "u16") values[name] = view.getUint16(at, true);
    else if (type === "i32") values[name] = view.getInt32(at, true);
    else if (type === "i64") values[name] = view.getBigInt64(at, true);
    else values[name] = bytes.subarray(at, at + size);
  }
  return values;
}
