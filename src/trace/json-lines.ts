// A trace as text: a header line, then one line of JSON for each record. Nothing is lost in either direction.

import { isUtf8 } from "node:buffer";
import { isBytes } from "../../protocol/bytes.ts";
import { encodeNotification, encodeReply, encodeRequest } from "../../protocol/codec.ts";
import { ProtocolError } from "../../protocol/errors.ts";
import { isZero, type Values } from "../../protocol/fields.ts";
import { printableJson, quote } from "../../protocol/names.ts";
import type { NotificationInput, ReplyInput, RequestInput } from "../../protocol/types.ts";
import { show } from "../../protocol/writer.ts";
import {
  ARCHITECTURE_NAME,
  FORMAT_VERSION,
  MAX_MESSAGE_SIZE,
  type RecordEvent,
  RecordKind,
  TraceDecoder,
  TraceError,
  type TraceHeader,
  type TraceRecord,
} from "../recording/index.ts";

const MAX_DEPTH = 8;
/** Elsewhere, a string of digits is an integer too large for a JSON number. */
const TEXT_KEYS = new Set(["name", "newname", "target", "names", "info"]);
const RESERVED_KEY = /^_*(padding|unused|dummy|spare|reserved)/;
const NOT_TEXT = /[^\P{Control}\t\n\r]/u;
const BYTES_FORMS = '{"text":"..."}, {"base64":"..."} or {"zeros":N}';
const FORMS = ["request", "reply", "notification", "raw"] as const;
const HEADER_KEYS = new Set(["fusewireTrace", "architecture", "contents", "timed", "startedAt"]);
const RECORD_KEYS = new Set<string>([...FORMS, "time", "kind", "omitted", "note"]);

function bytesToJson(bytes: Uint8Array): Values {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  if (buffer.length > 0 && isZero(buffer)) return { zeros: buffer.length };
  const text = isUtf8(buffer) ? buffer.toString() : undefined;
  return text === undefined || NOT_TEXT.test(text) ? { base64: buffer.toString("base64") } : { text };
}

function toJson(value: unknown): unknown {
  if (typeof value === "bigint") return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
  if (typeof value !== "object" || value === null) return value;
  if (isBytes(value)) return bytesToJson(value);
  if (Array.isArray(value)) return value.map(toJson);
  const json: Values = {};
  for (const key in value) {
    const field = (value as Values)[key];
    const blank = field === 0 || field === 0n || (isBytes(field) && isZero(field));
    if (!blank || !RESERVED_KEY.test(key)) json[key] = toJson(field);
  }
  return json;
}

/** The first line, without its newline. */
export function headerToJsonLine({ architecture, contents, timed, startedAt }: TraceHeader): string {
  return JSON.stringify({ fusewireTrace: FORMAT_VERSION, architecture, contents, timed, startedAt });
}

/** One record's line, without its newline, safe on a terminal. `note` is for the reader, and importing ignores it. */
export function eventToJsonLine({ type, record, message, problem }: RecordEvent, note?: Readonly<Values>): string {
  const line: Values = { time: record.time };
  if (message) line[type] = toJson(message);
  else Object.assign(line, { kind: record.kind, raw: bytesToJson(record.bytes) });
  if (record.omitted > 0) line.omitted = record.omitted;
  if (note || problem) line.note = toJson({ ...note, problem });
  return printableJson(line);
}

function fail(problem: string): never {
  throw new TraceError(problem);
}

function objectFrom(value: unknown, what: string): Values {
  const isObject = typeof value === "object" && value !== null && !Array.isArray(value);
  return isObject ? (value as Values) : fail(`${what} must be a JSON object`);
}

function countFrom(value: unknown, what: string, most: number): number {
  const fits = typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= most;
  return fits ? value : fail(`${what} must be an integer from 0 to ${most}, not ${show(value).slice(0, 40)}`);
}

function flagFrom(value: unknown, what: string): boolean {
  return typeof value === "boolean" ? value : fail(`${what} must be true or false`);
}

function parseLine(text: string, keys: ReadonlySet<string>): Values {
  if (/\p{Surrogate}/u.test(text)) fail("the text is not UTF-8. Save it as UTF-8");
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    fail(`this is not one whole JSON value (${(error as Error).message}). Keep each on one line, as jq -c does`);
  }
  const line = objectFrom(value, "each line");
  if (typeof line.fusewireTrace === "number" && line.fusewireTrace > FORMAT_VERSION) {
    fail(`the format is version ${line.fusewireTrace}, newer than ${FORMAT_VERSION}. Upgrade fusewire`);
  }
  if (keys === HEADER_KEYS && line.fusewireTrace !== FORMAT_VERSION) {
    fail(`a trace in JSON Lines must start with a header, such as {"fusewireTrace":${FORMAT_VERSION}}`);
  }
  const stray = Object.keys(line).find((key) => !keys.has(key));
  if (stray !== undefined) fail(`the key ${quote(stray.slice(0, 40))} is none of ${[...keys].join(", ")}`);
  return line;
}

/** `budget` keeps a short line from asking for a great many zeros. */
function bytesFromJson(json: Values, budget: { zeros: number }): Buffer | undefined {
  if (Object.keys(json).length !== 1) return undefined;
  const { text, base64, zeros } = json;
  if (typeof text === "string") {
    return /\p{Surrogate}/u.test(text) ? fail("text holds a lone surrogate. Use base64") : Buffer.from(text);
  }
  if (typeof base64 === "string") {
    const bytes = Buffer.from(base64, "base64");
    return bytes.toString("base64") === base64 ? bytes : fail("a value is not padded base64");
  }
  if (zeros === undefined) return undefined;
  const count = countFrom(zeros, "zeros", budget.zeros);
  budget.zeros -= count;
  return Buffer.alloc(count);
}

function fromJson(value: unknown, key = "", depth = 0, budget = { zeros: MAX_MESSAGE_SIZE }): unknown {
  if (depth > MAX_DEPTH) fail(`values are nested more than ${MAX_DEPTH} deep`);
  if (typeof value === "string") return !TEXT_KEYS.has(key) && /^-?\d{1,20}$/.test(value) ? BigInt(value) : value;
  if (typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER) {
    fail(`${quote(key.slice(0, 40))} is too large to be exact as a number. Put its digits in quotes`);
  }
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map((item) => fromJson(item, key, depth + 1, budget));
  return (
    bytesFromJson(value as Values, budget) ??
    Object.fromEntries(Object.entries(value).map(([name, field]) => [name, fromJson(field, name, depth + 1, budget)]))
  );
}

/** @throws TraceError, which does not name the line. */
export function headerFromJsonLine(text: string): TraceHeader {
  const { architecture = process.arch, contents = true, timed = true, startedAt = 0 } = parseLine(text, HEADER_KEYS);
  if (typeof architecture !== "string" || !ARCHITECTURE_NAME.test(architecture)) {
    fail('architecture must be a name such as "x64" or "arm64"');
  }
  return {
    architecture,
    contents: flagFrom(contents, "contents"),
    timed: flagFrom(timed, "timed"),
    startedAt: countFrom(startedAt, "startedAt", Number.MAX_SAFE_INTEGER),
  };
}

/** Turns the lines after the header into records. They must come in order: a request decides its reply's layout. */
export class JsonLineParser {
  readonly #decoder = new TraceDecoder({ keepsWrites: false });
  #time = 0;

  /** @throws TraceError, which does not name the line. */
  parse(text: string): TraceRecord {
    const line = parseLine(text, RECORD_KEYS);
    const [form, another] = FORMS.filter((key) => line[key] !== undefined);
    if (!form || another) fail(`a line must have exactly one of ${FORMS.join(", ")}`);
    if (form !== "raw" && line.kind !== undefined) fail("only a raw record has a kind");
    const kind = form === "raw" ? countFrom(line.kind, "kind", 2 ** 32 - 1) : RecordKind[form];
    const bytes = this.#encode(form, objectFrom(fromJson(line[form]), form));
    if (bytes.length > MAX_MESSAGE_SIZE) fail(`the message is above the limit of ${MAX_MESSAGE_SIZE} bytes`);
    const omitted = countFrom(line.omitted ?? 0, "omitted", bytes.length);
    if (!isZero(bytes.subarray(bytes.length - omitted))) fail('the omitted bytes are not zeros. Remove "omitted"');
    this.#time = countFrom(line.time ?? this.#time, "time", Number.MAX_SAFE_INTEGER);
    const record = { kind, time: this.#time, bytes, omitted };
    this.#decoder.decode(record);
    this.#decoder.takeUnanswered();
    return record;
  }

  #encode(form: (typeof FORMS)[number], message: Values): Uint8Array {
    const { dialect } = this.#decoder;
    if (form === "raw") return isBytes(message) ? message : fail(`raw must be ${BYTES_FORMS}`);
    const tag = form === "request" ? "operation" : form;
    if (form !== "reply" && typeof message[tag] !== "string") fail(`a ${form} must name its ${tag}`);
    try {
      if (form === "request") return encodeRequest(message as RequestInput, dialect);
      if (form === "notification") return encodeNotification(message as NotificationInput);
      return encodeReply(message as ReplyInput, this.#requestFor(message.unique), dialect);
    } catch (error) {
      if (error instanceof ProtocolError) fail(error.message.replace("a Uint8Array", BYTES_FORMS));
      throw error;
    }
  }

  #requestFor(unique: unknown): RequestInput {
    if (typeof unique !== "bigint" && !Number.isInteger(unique)) fail("a reply must have its request's unique");
    const request = this.#decoder.waitingFor(BigInt(unique as number | bigint))?.message;
    return request ?? fail(`no request with unique ${unique} waits for this reply`);
  }
}
