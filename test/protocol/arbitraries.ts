// Arbitrary messages, in their decoded form, for every shape of the message table.
import fc from "fast-check";
import { IoctlFlag } from "../../protocol/constants.ts";
import { planOf } from "../../protocol/fields.ts";
import * as layouts from "../../protocol/layouts/index.ts";
import { notifications, operations } from "../../protocol/messages.ts";
import { decodeName, encodeName } from "../../protocol/names.ts";
import { tails } from "../../protocol/tails.ts";

const scalars = {
  u16: fc.nat(0xffff),
  u32: fc.integer({ min: 0, max: 0xffffffff }),
  i32: fc.integer(),
  u64: fc.bigInt(0n, 2n ** 64n - 1n),
  i64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
};
const record = (model) => fc.record(model, { noNullPrototype: true });
const few = (item) => fc.array(item, { maxLength: 3 });
const bytes = fc.uint8Array({ maxLength: 20 });
const name = fc.uint8Array({ min: 1, minLength: 1, maxLength: 20 }).map((raw) => decodeName(raw));

function struct(plan) {
  const field = ({ type, size, nested }) =>
    nested ? struct(nested) : (scalars[type] ?? fc.uint8Array({ minLength: size, maxLength: size }));
  return record(Object.fromEntries(plan.fields.map((each) => [each.name, field(each)])));
}

const dirent = { ino: scalars.u64, off: scalars.u64, type: scalars.u32, name };
const vectors = few(struct(planOf(layouts.IoctlIovec)));
const tailValues = {
  name,
  countedName: name,
  names: few(name),
  text: name,
  bytes,
  trailing: fc.constant(undefined),
  sizedBytes: bytes,
  ioctlInput: bytes,
  inVectors: vectors,
  outVectors: vectors,
  forgets: few(struct(planOf(layouts.ForgetOne))),
  mappings: few(struct(planOf(layouts.RemovemappingOne))),
  nodeids: few(scalars.u64),
  dirents: few(record(dirent)),
  direntsPlus: few(record({ ...dirent, entry_out: struct(planOf(layouts.EntryOut)) })),
};

const extension = fc.oneof(
  record({ type: fc.constant("security"), contexts: few(record({ name, data: bytes })) }),
  record({ type: fc.constant("groups"), groups: few(scalars.u32) }),
  record({ type: fc.integer({ min: 33 }), data: fc.uint8Array({ minLength: 8, maxLength: 8 }) }),
);

function message(shape, header) {
  const parts = Object.entries(shape).map(([key, part]) => [key, tailValues[part] ?? struct(planOf(part))]);
  return record({ ...header, ...Object.fromEntries(parts) }).map((values) => {
    for (const [key, part] of Object.entries(shape)) {
      const counter = typeof part === "string" && tails[part].countedBy;
      if (counter) values.body[counter] = part === "countedName" ? encodeName(values[key]).length : values[key].length;
    }
    if (values.operation === "INIT") values.body.minor = 45;
    return values;
  });
}

export function requestOf(operation) {
  return message(operations[operation].request, {
    operation: fc.constant(operation),
    opcode: operation === "UNKNOWN" ? fc.integer({ min: 54, max: 4095 }) : fc.constant(undefined),
    unique: scalars.u64,
    nodeid: scalars.u64,
    uid: scalars.u32,
    gid: scalars.u32,
    pid: scalars.u32,
    extensions: few(extension).map((list) => (list.length > 0 ? list : undefined)),
  });
}

/** A request with its reply, which is of the given kind: "reply", "probeReply" or "retryReply". */
export function exchangeOf(operation, kind) {
  const entry = operations[operation];
  const reply = message(entry[kind], { operation: fc.constant(operation), unique: scalars.u64 });
  return fc.tuple(requestOf(operation), reply).map(([request, reply]) => {
    if (entry.probeReply) request.body.size = kind === "probeReply" ? 0 : 4096;
    if (entry.retryReply) reply.body.flags = kind === "retryReply" ? IoctlFlag.RETRY : 0;
    return { request, reply };
  });
}

export function notificationOf(notification) {
  return message(notifications[notification], {
    notification: fc.constant(notification),
    code: notification === "UNKNOWN" ? fc.integer({ min: 10 }) : fc.constant(undefined),
  });
}
