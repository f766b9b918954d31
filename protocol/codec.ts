// Whole messages, in both directions.

import type { Buffer } from "node:buffer";
import { IoctlFlag, NotifyCode, Opcode } from "./constants.ts";
import type { Dialect } from "./dialect.ts";
import { MAX_ERRNO } from "./errno.ts";
import { EXTENSION_UNIT, readExtensions, writeExtensions } from "./extensions.ts";
import { planOf, type Values } from "./fields.ts";
import { InHeader, IoctlOut, OutHeader } from "./layouts/index.ts";
import { notifications, type OperationEntry, operations, requestInfo, type Shape } from "./messages.ts";
import { offsetsOf } from "./offsets.ts";
import { Reader } from "./reader.ts";
import { readShape, writeShape } from "./shapes.ts";
import type {
  Notification,
  NotificationInput,
  NotificationName,
  Operation,
  Reply,
  ReplyInput,
  Request,
  RequestInput,
} from "./types.ts";
import { show, Writer } from "./writer.ts";

const IN = offsetsOf(InHeader);
const OUT = offsetsOf(OutHeader);
const IOCTL_OUT = offsetsOf(IoctlOut);

const REQUEST_FIELDS = ["unique", "nodeid", "uid", "gid", "pid", "padding"];
const REQUEST_KEYS = new Set([...REQUEST_FIELDS, "operation", "opcode", "extensions", "uncountedExtensions"]);
const REPLY_KEYS = new Set(["operation", "unique", "errno"]);
const NOTIFICATION_KEYS = new Set(["notification", "code"]);

const notificationNames = new Map<number, NotificationName>(
  Object.entries(NotifyCode).map(([name, code]) => [code, name as NotificationName]),
);

/**
 * Decodes one whole request. Payloads are views of `bytes`. With no dialect, the layouts are those of 7.45.
 * @throws ProtocolError if it is malformed.
 */
export function decodeRequest(bytes: Uint8Array, dialect?: Dialect): Request {
  const reader = new Reader(bytes, "request");
  const { view } = reader;
  if (bytes.length >= IN.unique) reader.opcode = view.getUint32(IN.opcode, true);
  reader.skip(InHeader.baseSize, "the header");
  const opcode = view.getUint32(IN.opcode, true);
  const operation = requestInfo(opcode)?.name ?? "UNKNOWN";
  const entry: OperationEntry = operations[operation];
  reader.label = `${operation} request`;
  checkLength(reader, IN.len);

  const request: Values = {
    operation,
    unique: view.getBigUint64(IN.unique, true),
    nodeid: view.getBigUint64(IN.nodeid, true),
    uid: view.getUint32(IN.uid, true),
    gid: view.getUint32(IN.gid, true),
    pid: view.getUint32(IN.pid, true),
  };
  if (operation === "UNKNOWN") request.opcode = opcode;
  const padding = view.getUint16(IN.padding, true);
  if (padding !== 0) request.padding = padding;

  const extensionSize = view.getUint16(IN.total_extlen, true) * EXTENSION_UNIT;
  if (extensionSize > reader.remaining) {
    reader.fail(`extensions claim ${extensionSize} bytes of ${reader.remaining}`, IN.total_extlen);
  }
  reader.end -= extensionSize;
  readShape(reader, entry.request, request, dialect);
  if (entry.creates && extensionSize === 0 && reader.remaining > 0) request.uncountedExtensions = true;
  else reader.finish();
  reader.end = bytes.length;
  if (reader.remaining > 0) request.extensions = readExtensions(reader);
  return request as unknown as Request;
}

/**
 * Encodes a request. Missing fields are 0 or empty; lengths and counts are filled in.
 * @throws ProtocolError for a value out of range, a NUL in a name, an unknown key or a count that is wrong.
 */
export function encodeRequest(request: RequestInput, dialect?: Dialect): Buffer {
  const opcode = opcodeOf(request);
  const writer = new Writer(`${request.operation} request`, opcode);
  const entry = entryOf(request, opcode, writer);
  const values = request as Values;
  const header = planOf(InHeader);
  writer.reserve(header.size);
  writer.set(header, 0, "opcode", opcode);
  for (const name of REQUEST_FIELDS) writer.set(header, 0, name, values[name]);
  writeShape(writer, entry.request, values, REQUEST_KEYS, dialect);
  if (request.extensions !== undefined) {
    const start = writer.length;
    writeExtensions(writer, request.extensions);
    if (!request.uncountedExtensions) writer.set(header, 0, "total_extlen", (writer.length - start) / EXTENSION_UNIT);
    else if (!entry.creates) writer.fail("only a request that makes an inode has uncounted extensions", start);
  }
  writer.set(header, 0, "len", writer.length);
  return writer.finish();
}

/**
 * Decodes the whole reply to `request`, which decides its layout. Payloads are views of `bytes`.
 * @throws ProtocolError if it is malformed.
 */
export function decodeReply<Name extends Operation>(
  bytes: Uint8Array,
  request: RequestInput & { readonly operation: Name },
  dialect?: Dialect,
): Reply<Name> {
  const { operation } = request;
  const opcode = opcodeOf(request);
  const reader = new Reader(bytes, `${operation} reply`, opcode);
  const entry = entryOf(request, opcode, reader);
  const error = readOutHeader(reader);
  const reply: Values = { operation, unique: reader.view.getBigUint64(OUT.unique, true) };
  if (error > 0 || error < -MAX_ERRNO) reader.fail(`error is ${error}, not -${MAX_ERRNO} to 0`, OUT.error);
  if (error < 0) reply.errno = -error;
  else {
    const hasFlags = entry.retryReply && reader.remaining >= IoctlOut.baseSize;
    const flags = hasFlags ? reader.view.getUint32(reader.at + IOCTL_OUT.flags, true) : 0;
    readShape(reader, replyShape(entry, request, flags, reader), reply, dialect);
  }
  reader.finish();
  return reply as unknown as Reply<Name>;
}

/**
 * Encodes the reply to `request`: a failure if `errno` is given. `unique` defaults to the request's.
 * @throws ProtocolError as `encodeRequest` does.
 */
export function encodeReply<Name extends Operation>(
  reply: ReplyInput<NoInfer<Name>>,
  request: RequestInput & { readonly operation: Name },
  dialect?: Dialect,
): Buffer {
  const opcode = opcodeOf(request);
  const writer: Writer = new Writer(`${request.operation} reply`, opcode);
  const entry = entryOf(request, opcode, writer);
  const values = reply as Values;
  const { operation = request.operation, unique = request.unique, errno } = values;
  if (operation !== request.operation) writer.fail(`it is a reply to ${show(operation)}`);
  const header = planOf(OutHeader);
  writer.reserve(header.size);
  writer.set(header, 0, "unique", unique);
  let shape = NO_PARTS;
  if (errno === undefined) {
    const flags = entry.retryReply && (values.body as Values | undefined)?.flags;
    shape = replyShape(entry, request, typeof flags === "number" ? flags : 0, writer);
  } else if (typeof errno === "number" && errno >= 1 && errno <= MAX_ERRNO) writer.set(header, 0, "error", -errno);
  else writer.fail(`errno is ${show(errno)}, not 1 to ${MAX_ERRNO}`, OUT.error);
  writeShape(writer, shape, values, REPLY_KEYS, dialect);
  writer.set(header, 0, "len", writer.length);
  return writer.finish();
}

/**
 * Decodes one whole notification: a message from the server whose `unique` is 0. Payloads are views of `bytes`.
 * @throws ProtocolError if it is malformed.
 */
export function decodeNotification(bytes: Uint8Array): Notification {
  const reader = new Reader(bytes, "notification");
  const code = readOutHeader(reader);
  if (reader.view.getBigUint64(OUT.unique, true) !== 0n) reader.fail("unique is not 0, as in a reply", OUT.unique);
  if (code <= 0) reader.fail(`its code, ${code}, is not positive`, OUT.error);
  const name = notificationNames.get(code) ?? "UNKNOWN";
  reader.label = `${name} notification`;
  const notification: Values = name === "UNKNOWN" ? { notification: name, code } : { notification: name };
  readShape(reader, notifications[name], notification, undefined);
  reader.finish();
  return notification as unknown as Notification;
}

/**
 * Encodes a notification.
 * @throws ProtocolError as `encodeRequest` does.
 */
export function encodeNotification(notification: NotificationInput): Buffer {
  const name = notification.notification;
  const code = name === "UNKNOWN" ? notification.code : NotifyCode[name];
  const known = typeof code === "number" && code > 0 && (notificationNames.get(code) ?? "UNKNOWN") === name;
  const writer = new Writer(known ? `${name} notification` : "notification", undefined);
  if (!known) writer.fail(name === "UNKNOWN" ? `${show(code)} is no unassigned code` : `${show(name)} is none`);
  const header = planOf(OutHeader);
  writer.reserve(header.size);
  writer.set(header, 0, "error", code);
  writeShape(writer, notifications[name], notification as Values, NOTIFICATION_KEYS, undefined);
  writer.set(header, 0, "len", writer.length);
  return writer.finish();
}

const NO_PARTS: Shape = {};

function opcodeOf(request: RequestInput): number | undefined {
  const opcode: unknown = request.operation === "UNKNOWN" ? request.opcode : Opcode[request.operation];
  return typeof opcode === "number" ? opcode : undefined;
}

function entryOf({ operation }: RequestInput, opcode: number | undefined, cursor: Reader | Writer): OperationEntry {
  if (opcode !== undefined && (requestInfo(opcode)?.name ?? "UNKNOWN") === operation) return operations[operation];
  return cursor.fail(operation === "UNKNOWN" ? "it needs an unassigned opcode" : "there is no such operation");
}

function replyShape(entry: OperationEntry, request: RequestInput, replyFlags: number, cursor: Reader | Writer): Shape {
  if (entry.probeReply && !(request as RequestInput<"GETXATTR">).body?.size) return entry.probeReply;
  if (entry.retryReply && replyFlags & IoctlFlag.RETRY) return entry.retryReply;
  return entry.reply ?? cursor.fail("this request has no successful reply");
}

/** Returns the `error` field. */
function readOutHeader(reader: Reader): number {
  reader.skip(OutHeader.baseSize, "the header");
  checkLength(reader, OUT.len);
  return reader.view.getInt32(OUT.error, true);
}

function checkLength(reader: Reader, offset: number): void {
  const claimed = reader.view.getUint32(offset, true);
  if (claimed !== reader.end) reader.fail(`the header claims ${claimed} bytes, but there are ${reader.end}`, offset);
}
