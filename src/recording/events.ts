// Pairs requests with their replies, and decodes both in the dialect of the connection.

import { decodeNotification, decodeReply, decodeRequest } from "../../protocol/codec.ts";
import { type Dialect, dialectOf } from "../../protocol/dialect.ts";
import { ProtocolError } from "../../protocol/errors.ts";
import { InHeader, OutHeader } from "../../protocol/layouts/connection.ts";
import { requestInfo } from "../../protocol/messages.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import type { Notification, Reply, Request } from "../../protocol/types.ts";
import { viewOf } from "./layout.ts";
import { MAX_MESSAGE_SIZE, RecordKind, type TraceRecord } from "./record.ts";
import { MAX_WAITING, MAX_WAITING_BYTES, unpinned } from "./waiting.ts";

const IN = offsetsOf(InHeader);
const OUT = offsetsOf(OutHeader);
const NO_BYTES = new Uint8Array(0);

interface Decoded<Type, Message> {
  readonly type: Type;
  /** The record's place in the trace, from 0. */
  readonly index: number;
  /** Holds the raw bytes and the time. */
  readonly record: TraceRecord;
  /** Undefined if the bytes cannot be decoded. */
  readonly message: Message | undefined;
  /** Why they cannot. */
  readonly problem: string | undefined;
  /** Undefined until INIT is answered, and in a trace that starts after it. */
  readonly dialect: Dialect | undefined;
}

export interface RequestEvent extends Decoded<"request", Request> {
  /** False for FORGET, BATCH_FORGET, INTERRUPT and NOTIFY_REPLY. If true, a reply or "unanswered" event follows. */
  readonly expectsReply: boolean;
}

export interface ReplyEvent extends Decoded<"reply", Reply> {
  /** Undefined if the trace does not hold it, or it expects no reply. */
  readonly request: RequestEvent | undefined;
}

export type NotificationEvent = Decoded<"notification", Notification>;

/** A record of a kind that this release does not know. */
export type UnknownEvent = Decoded<"unknown", never>;

/** The trace holds no reply to a request. This event has no record of its own. */
export interface UnansweredEvent {
  readonly type: "unanswered";
  readonly request: RequestEvent;
}

export type RecordEvent = RequestEvent | ReplyEvent | NotificationEvent | UnknownEvent;
export type TraceEvent = RecordEvent | UnansweredEvent;

function uniqueAt(bytes: Uint8Array, offset: number): bigint | undefined {
  return bytes.length >= offset + 8 ? viewOf(bytes).getBigUint64(offset, true) : undefined;
}

function problemOf(error: unknown): string {
  if (error instanceof ProtocolError) return error.message;
  throw error;
}

export interface DecoderOptions {
  /** False saves memory: once a WRITE's own event is past, its record may be empty and its data zeros. Default true. */
  readonly keepsWrites?: boolean;
}

/** Never written, so it takes no memory. */
let zeros: Buffer | undefined;

/** Decodes the records of one trace, which must come in order. */
export class TraceDecoder {
  dialect: Dialect | undefined;
  readonly #keepsWrites: boolean;
  readonly #waiting = new Map<bigint, RequestEvent>();
  /** The latest waiting requests, which are still views of one chunk of the file. */
  readonly #inChunk = new Set<RequestEvent>();
  #chunk: ArrayBufferLike | undefined;
  #waitingBytes = 0;
  #abandoned: RequestEvent[] = [];
  #count = 0;

  constructor({ keepsWrites = true }: DecoderOptions = {}) {
    this.#keepsWrites = keepsWrites;
  }

  decode(record: TraceRecord): RecordEvent {
    const index = this.#count++;
    if (record.kind === RecordKind.request) return this.#request(record, index);
    if (record.kind === RecordKind.reply) return this.#reply(record, index);
    const event = { index, record, message: undefined, problem: undefined, dialect: this.dialect };
    if (record.kind !== RecordKind.notification) return { ...event, type: "unknown" };
    try {
      return { ...event, type: "notification", message: decodeNotification(record.bytes) };
    } catch (error) {
      return { ...event, type: "notification", problem: problemOf(error) };
    }
  }

  /** The request that a reply with this id would answer. */
  waitingFor(unique: bigint): RequestEvent | undefined {
    return this.#waiting.get(unique);
  }

  /** Hands over the requests that can no longer get a reply; once the trace has `ended`, all that still wait. */
  takeUnanswered(ended = false): readonly RequestEvent[] {
    if (ended) for (const unique of this.#waiting.keys()) this.#abandon(unique);
    const abandoned = this.#abandoned;
    if (abandoned.length > 0) this.#abandoned = [];
    return abandoned;
  }

  #request(record: TraceRecord, index: number): RequestEvent {
    const { bytes } = record;
    const { dialect } = this;
    let message: Request | undefined;
    let problem: string | undefined;
    try {
      message = decodeRequest(bytes, dialect);
    } catch (error) {
      problem = problemOf(error);
    }
    const unique = message?.unique ?? uniqueAt(bytes, IN.unique);
    const expectsReply =
      unique !== undefined && requestInfo(viewOf(bytes).getUint32(IN.opcode, true))?.answered !== false;
    const event: RequestEvent = { type: "request", index, record, message, problem, dialect, expectsReply };
    if (expectsReply) this.#wait(unique, event);
    return event;
  }

  #reply(record: TraceRecord, index: number): ReplyEvent {
    const { dialect } = this;
    const unique = uniqueAt(record.bytes, OUT.unique);
    const request = unique === undefined ? undefined : this.#take(unique);
    const asked = request?.message;
    let message: Reply | undefined;
    let problem: string | undefined;
    try {
      if (asked) message = decodeReply(record.bytes, asked, dialect);
      else problem = request ? "its request is malformed" : "no request waits for this reply";
    } catch (error) {
      problem = problemOf(error);
    }
    if (asked?.operation === "INIT" && message?.operation === "INIT" && message.errno === undefined) {
      this.dialect = dialectOf(asked, message);
    }
    return { type: "reply", index, record, message, problem, dialect, request };
  }

  #wait(unique: bigint, request: RequestEvent): void {
    this.#abandon(unique);
    this.#waiting.set(unique, request);
    this.#waitingBytes += request.record.bytes.length;
    if (request.record.bytes.buffer !== this.#chunk) this.#leaveChunk(request.record.bytes.buffer);
    this.#inChunk.add(request);
    if (this.#waiting.size <= MAX_WAITING && this.#waitingBytes <= MAX_WAITING_BYTES) return;
    // Many at once, because finding a Map's first key gets slower with every key deleted before it.
    for (const oldest of this.#waiting.keys()) {
      if (this.#waiting.size <= MAX_WAITING * 0.9 && this.#waitingBytes <= MAX_WAITING_BYTES * 0.9) break;
      this.#abandon(oldest);
    }
  }

  #take(unique: bigint): RequestEvent | undefined {
    const request = this.#waiting.get(unique);
    if (!request) return undefined;
    this.#waiting.delete(unique);
    this.#waitingBytes -= request.record.bytes.length;
    this.#inChunk.delete(request);
    return request;
  }

  /** The events have been handed out already, so they are changed in place. */
  #leaveChunk(next: ArrayBufferLike): void {
    for (const request of this.#inChunk) {
      const { record, message, dialect } = request;
      if (message?.operation === "WRITE" && !this.#keepsWrites) {
        zeros ??= Buffer.alloc(MAX_MESSAGE_SIZE);
        const data = zeros.subarray(0, message.data.length);
        Object.assign(request, { record: { ...record, bytes: NO_BYTES }, message: { ...message, data } });
        this.#waitingBytes -= record.bytes.length;
        continue;
      }
      const bytes = unpinned(record.bytes);
      if (bytes === record.bytes) continue;
      Object.assign(request, { record: { ...record, bytes }, message: message && decodeRequest(bytes, dialect) });
    }
    this.#inChunk.clear();
    this.#chunk = next;
  }

  #abandon(unique: bigint): void {
    const request = this.#take(unique);
    if (request) this.#abandoned.push(request);
  }
}

/** One event for each record, in the recorded order, and one for each request that gets no reply. */
export function* decodeTrace(records: Iterable<TraceRecord>, options?: DecoderOptions): Generator<TraceEvent, void> {
  const decoder = new TraceDecoder(options);
  for (const record of records) {
    const event = decoder.decode(record);
    for (const request of decoder.takeUnanswered()) yield { type: "unanswered", request };
    yield event;
  }
  for (const request of decoder.takeUnanswered(true)) yield { type: "unanswered", request };
}
