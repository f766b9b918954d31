// Learns each layout's fields once, so that no message costs a typed-struct instance.
import { Buffer } from "node:buffer";

/** A compiled typed-struct declaration. */
export interface Layout {
  readonly name: string;
  readonly baseSize: number;
  new (raw: Buffer): object;
  getOffsets(): Record<string, number>;
}

type Plain<Value> = Value extends number | bigint
  ? Value
  : Value extends Uint8Array
    ? Uint8Array
    : { -readonly [Key in Exclude<keyof Value, "toJSON" | "__struct">]: Plain<Value[Key]> };

/** A struct as a plain object. */
export type Fields<Declared> = Declared extends { readonly prototype: infer Instance } ? Plain<Instance> : never;

/** An object whose keys the message table decides. */
export type Values = Record<string, unknown>;

export interface Field {
  readonly name: string;
  readonly offset: number;
  readonly size: number;
  readonly type: "u16" | "u32" | "i32" | "u64" | "i64" | "bytes" | "struct";
  readonly nested: StructPlan | undefined;
}

export interface StructPlan {
  readonly name: string;
  readonly size: number;
  readonly fields: readonly Field[];
  readonly byName: ReadonlyMap<string, Field>;
  /** Copied for each decoded struct, which keeps them all in one fast shape. */
  readonly template: Readonly<Values>;
}

const plans = new Map<Layout, StructPlan>();

export function planOf(layout: Layout): StructPlan {
  let plan = plans.get(layout);
  if (plan === undefined) {
    plan = inspect(layout);
    plans.set(layout, plan);
  }
  return plan;
}

// typed-struct does not tell a field's type, but what the field reads from all-ones bytes does.
function inspect(layout: Layout): StructPlan {
  const sample = new layout(Buffer.alloc(layout.baseSize, 0xff)) as Values;
  const offsets = Object.entries(layout.getOffsets());
  const fields = offsets.map(([name, offset], index): Field => {
    const size = (offsets[index + 1]?.[1] ?? layout.baseSize) - offset;
    const value = sample[name];
    const type = typeOf(value, size);
    return { name, offset, size, type, nested: type === "struct" ? planOf(Object(value).constructor) : undefined };
  });
  return {
    name: layout.name,
    size: layout.baseSize,
    fields,
    byName: new Map(fields.map((field) => [field.name, field])),
    template: Object.fromEntries(fields.map((field) => [field.name, undefined])),
  };
}

function typeOf(allOnes: unknown, size: number): Field["type"] {
  if (allOnes === 0xffff) return "u16";
  if (allOnes === 0xffffffff) return "u32";
  if (allOnes === -1 && size === 4) return "i32";
  if (typeof allOnes === "bigint") return allOnes < 0n ? "i64" : "u64";
  if (typeof allOnes === "object") return allOnes instanceof Uint8Array ? "bytes" : "struct";
  throw new TypeError(`the codec has no accessor for a ${size}-byte field that reads as ${allOnes}`);
}

/** The zero bytes that bring `size` to a multiple of 8. */
export function paddingAfter(size: number): number {
  return -size & 7;
}

export function isZero(bytes: Uint8Array): boolean {
  return bytes.every((byte) => byte === 0);
}
