// Reads and writes the parts that a shape of the message table lists.
import { type Dialect, sizeOnWire, usualSize } from "./dialect.ts";
import { type Layout, planOf, type StructPlan, type Values } from "./fields.ts";
import type { Shape } from "./messages.ts";
import { quote } from "./names.ts";
import type { Reader } from "./reader.ts";
import { type Tail, tails } from "./tails.ts";
import { show, type Writer } from "./writer.ts";

interface ShapePlan {
  readonly body: { readonly layout: Layout; readonly plan: StructPlan } | undefined;
  readonly rest: readonly { readonly key: string; readonly tail: Tail }[];
  readonly keys: ReadonlySet<string>;
}

const plans = new Map<Shape, ShapePlan>();

function planShape(shape: Shape): ShapePlan {
  let plan = plans.get(shape);
  if (plan === undefined) {
    const { body, ...rest } = shape;
    plan = {
      body: body && { layout: body, plan: planOf(body) },
      rest: Object.entries(rest).flatMap(([key, part]) =>
        part ? { key, tail: typeof part === "string" ? tails[part] : structTail(planOf(part)) } : [],
      ),
      keys: new Set([...Object.keys(shape), ...(body ? ["bodySize"] : [])]),
    };
    plans.set(shape, plan);
  }
  return plan;
}

function structTail(plan: StructPlan): Tail {
  return { read: (reader) => reader.values(plan), write: (writer, values) => writer.struct(plan, values) };
}

/** Adds the shape's parts to `message`. */
export function readShape(reader: Reader, shape: Shape, message: Values, dialect: Dialect | undefined): void {
  const { body, rest } = planShape(shape);
  let values: Values | undefined;
  if (body) {
    const size = sizeOnWire(body.layout, dialect, reader);
    values = reader.values(body.plan, size);
    message.body = values;
    if (size !== usualSize(body.layout, dialect, values.minor)) message.bodySize = size;
  }
  for (const { key, tail } of rest) {
    const value = tail.read(reader, tail.countedBy ? (values?.[tail.countedBy] as number) : 0);
    if (value !== undefined) message[key] = value;
  }
}

/** Refuses keys that are neither the shape's nor the header's: a misplaced field must not pass as 0. */
export function writeShape(
  writer: Writer,
  shape: Shape,
  message: Values,
  headerKeys: ReadonlySet<string>,
  dialect: Dialect | undefined,
): void {
  const { body, rest, keys } = planShape(shape);
  for (const key in message) {
    if (headerKeys.has(key) || keys.has(key) || message[key] === undefined) continue;
    writer.fail(body?.plan.byName.has(key) ? `${key} belongs inside body` : `it has no part ${quote(key)}`);
  }
  const start = writer.length;
  const values = message.body as Values | undefined;
  if (body) {
    const size = message.bodySize ?? usualSize(body.layout, dialect, values?.minor);
    if (typeof size !== "number" || size !== size >>> 0 || size > body.plan.size) {
      writer.fail(`bodySize is ${show(size)}, not 0 to ${body.plan.size}`);
    }
    writer.struct(body.plan, values, size);
  }
  for (const { key, tail } of rest) {
    const count = tail.write(writer, message[key]);
    if (!body || !tail.countedBy) continue;
    const claimed = values?.[tail.countedBy] ?? count;
    if (claimed !== count) writer.fail(`body.${tail.countedBy} is ${claimed}, but ${key} has ${count}`, start);
    writer.set(body.plan, start, tail.countedBy, count);
  }
}
