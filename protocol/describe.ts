// One readable, terminal-safe line for a message. Fields that are 0 or reserved are left out.
import { isBytes } from "./bytes.ts";
import { localOpenFlags } from "./call-flags.ts";
import { errnoName } from "./errno.ts";
import { formatField } from "./field-formats.ts";
import { type Field, type Layout, planOf, type StructPlan, type Values } from "./fields.ts";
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
const HOLDS_OPEN_FLAGS = /^fuse_(open|create|read|write|release)_in\.flags$/;

export interface Style {
  /** Whose numbers the open flags have, as `process.arch` names it. The default is the running one. */
  readonly architecture?: string;
  /** Parts to leave out by their key, and fields as "struct.field". */
  readonly omit?: ReadonlySet<string>;
}

/** Such as `#2 LOOKUP nodeid=1 name="a" by uid=1000 gid=1000 pid=42`. */
export function describeRequest(request: Request): string {
  const { operation, unique, nodeid, uid, gid, pid } = request;
  const words = [`#${unique}`, operation === "UNKNOWN" ? `UNKNOWN opcode=${request.opcode}` : operation];
  if (nodeid) words.push(`nodeid=${nodeid}`);
  words.push(...requestWords(request, {}));
  if (uid || gid || pid) words.push(`by uid=${uid} gid=${gid} pid=${pid}`);
  return words.join(" ");
}

/** Such as `#2 LOOKUP ENOENT` or `#4 WRITE ok size=5`. */
export function describeReply(reply: Reply, request: Request): string {
  return [`#${reply.unique}`, request.operation, ...replyWords(reply, request, {})].join(" ");
}

/** Such as `notify INVAL_ENTRY parent=1 namelen=1 name="a"`. */
export function describeNotification(notification: Notification): string {
  const name = notification.notification;
  const start = name === "UNKNOWN" ? `UNKNOWN code=${notification.code}` : name;
  return ["notify", start, ...notificationWords(notification, {})].join(" ");
}

/** What follows the header, as `name=value` words. */
export function requestWords(request: Request, style: Style): string[] {
  const words = describeParts(operations[request.operation].request, request, style);
  if (request.extensions) words.push(`extensions=${describeValue(request.extensions)}`);
  return words;
}

/** The error's name, or `ok` and the reply's fields. */
export function replyWords(reply: Reply, request: Request, style: Style): string[] {
  if (reply.errno !== undefined) return [describeErrno(reply.errno)];
  const entry: OperationEntry = operations[request.operation];
  return ["ok", ...describeParts({ ...entry.reply, ...entry.probeReply, ...entry.retryReply }, reply, style)];
}

export function notificationWords(notification: Notification, style: Style): string[] {
  return describeParts(notifications[notification.notification], notification, style);
}

export function describeErrno(errno: number): string {
  return errnoName(errno) ?? `errno=${errno}`;
}

/** Describes those of the parts that the message has. */
function describeParts(parts: Shape, message: object, style: Style): string[] {
  const words: string[] = [];
  for (const [key, part] of Object.entries(parts)) {
    const value = (message as Values)[key];
    if (value === undefined || style.omit?.has(key)) continue;
    if (typeof part === "string") words.push(`${key}=${describeValue(value)}`);
    else words.push(...describeStruct(planOf(part as Layout), value as Values, style));
  }
  return words;
}

const shownFields = new Map<StructPlan, (Field & { path: string; holdsOpenFlags: boolean })[]>();

function shownFieldsOf(plan: StructPlan) {
  let fields = shownFields.get(plan);
  if (fields === undefined) {
    fields = plan.fields
      .filter(({ name }) => !RESERVED.test(name))
      .map((field) => {
        const path = `${plan.name}.${field.name}`;
        return { ...field, path, holdsOpenFlags: HOLDS_OPEN_FLAGS.test(path) };
      });
    shownFields.set(plan, fields);
  }
  return fields;
}

function describeStruct(plan: StructPlan, values: Values, style: Style): string[] {
  const words: string[] = [];
  for (const { name, path, nested, holdsOpenFlags } of shownFieldsOf(plan)) {
    let value = values[name];
    if (value === undefined || style.omit?.has(path)) continue;
    if (nested) {
      const inner = describeStruct(nested, value as Values, style);
      if (inner.length > 0) words.push(`${name}={${inner.join(" ")}}`);
      continue;
    }
    if (holdsOpenFlags) value = localOpenFlags(value as number, style.architecture);
    const text = formatField(path, value as number | bigint, values, ALWAYS_SHOWN.has(path));
    if (text !== undefined) words.push(`${name}=${text}`);
  }
  return words;
}

function describeValue(value: unknown): string {
  if (typeof value === "string") return quote(value);
  if (isBytes(value)) return `<${value.length} ${value.length === 1 ? "byte" : "bytes"}>`;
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
