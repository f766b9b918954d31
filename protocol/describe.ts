// One readable, terminal-safe line for a message. Fields that are 0 or reserved are left out.
import { errnoName } from "./errno.ts";
import { formatField } from "./field-formats.ts";
import { type Layout, planOf, type StructPlan, type Values } from "./fields.ts";
import { notifications, type OperationEntry, operations, type Shape } from "./messages.ts";
import { quote } from "./names.ts";
import type { Notification, Reply, Request } from "./types.ts";

/** A longer list ends with the number of items left out. */
const MAX_ITEMS = 8;
const RESERVED = /^(padding|dummy|unused|spare|reserved|__)/;
/** Their 0 says something. */
const ALWAYS_SHOWN = new Set([
  "fuse_attr.size",
  "fuse_access_in.mask",
  "fuse_create_in.flags",
  "fuse_entry_out.nodeid",
  "fuse_file_lock.start",
  "fuse_file_lock.type",
  "fuse_getxattr_in.size",
  "fuse_getxattr_out.size",
  "fuse_ioctl_out.result",
  "fuse_lseek_in.offset",
  "fuse_lseek_out.offset",
  "fuse_open_in.flags",
  "fuse_read_in.offset",
  "fuse_write_in.offset",
  "fuse_write_out.size",
]);

/** Such as `#2 LOOKUP nodeid=1 name="a" by uid=1000 gid=1000 pid=42`. */
export function describeRequest(request: Request): string {
  const { operation, unique, nodeid, uid, gid, pid, extensions } = request;
  const words = [`#${unique}`, operation === "UNKNOWN" ? `UNKNOWN opcode=${request.opcode}` : operation];
  if (nodeid) words.push(`nodeid=${nodeid}`);
  words.push(...describeParts([operations[operation].request], request));
  if (extensions) words.push(`extensions=${describeValue(extensions)}`);
  if (uid || gid || pid) words.push(`by uid=${uid} gid=${gid} pid=${pid}`);
  return words.join(" ");
}

/** Such as `#2 LOOKUP ENOENT` or `#4 WRITE ok size=5`. */
export function describeReply(reply: Reply, request: Request): string {
  const start = `#${reply.unique} ${request.operation}`;
  if (reply.errno !== undefined) return `${start} ${errnoName(reply.errno) ?? `errno=${reply.errno}`}`;
  const entry: OperationEntry = operations[request.operation];
  return [start, "ok", ...describeParts([entry.reply, entry.probeReply, entry.retryReply], reply)].join(" ");
}

/** Such as `notify INVAL_ENTRY parent=1 namelen=1 name="a"`. */
export function describeNotification(notification: Notification): string {
  const name = notification.notification;
  const start = name === "UNKNOWN" ? `UNKNOWN code=${notification.code}` : name;
  return ["notify", start, ...describeParts([notifications[name]], notification)].join(" ");
}

/** Describes the parts that the message has, of those that its possible shapes list. */
function describeParts(shapes: (Shape | undefined)[], message: object): string[] {
  const parts: Shape = Object.assign({}, ...shapes);
  return Object.entries(parts).flatMap(([key, part]) => {
    const value = (message as Values)[key];
    if (value === undefined) return [];
    if (typeof part === "string") return `${key}=${describeValue(value)}`;
    return describeStruct(planOf(part as Layout), value as Values);
  });
}

function describeStruct(plan: StructPlan, values: Values): string[] {
  return plan.fields.flatMap(({ name, nested }) => {
    const value = values[name];
    if (value === undefined || RESERVED.test(name)) return [];
    if (nested) {
      const inner = describeStruct(nested, value as Values);
      return inner.length > 0 ? `${name}={${inner.join(" ")}}` : [];
    }
    const path = `${plan.name}.${name}`;
    const text = formatField(path, value as number | bigint, values, ALWAYS_SHOWN.has(path));
    return text === undefined ? [] : `${name}=${text}`;
  });
}

function describeValue(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (value instanceof Uint8Array) return `<${value.length} ${value.length === 1 ? "byte" : "bytes"}>`;
  if (Array.isArray(value)) {
    const shown = value.slice(0, MAX_ITEMS).map(describeValue);
    if (value.length > MAX_ITEMS) shown.push(`and ${value.length - MAX_ITEMS} more`);
    return `[${shown.join(", ")}]`;
  }
  if (typeof value !== "object" || value === null) return String(value);
  if ("ino" in value && "name" in value) return describeValue(value.name);
  const fields = Object.entries(value).map(([key, field]) => `${key}=${describeValue(field)}`);
  return `{${fields.join(" ")}}`;
}
