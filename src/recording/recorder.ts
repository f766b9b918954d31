import { performance } from "node:perf_hooks";
import { NotifyCode, Opcode } from "../../protocol/constants.ts";
import * as layouts from "../../protocol/layouts/index.ts";
import { printable } from "../../protocol/names.ts";
import type { Reply } from "../dispatch/messages/index.ts";
import type { Exchange, Observer } from "../dispatch/observers/index.ts";
import { causeOf } from "./input.ts";
import { encodeHeader, HEAD, setHead, viewOf } from "./layout.ts";
import { Output } from "./output.ts";
import { MAX_MESSAGE_SIZE, RecordKind } from "./record.ts";
import { Spool } from "./spool.ts";

export interface RecorderOptions {
  readonly file: string;
  /** False leaves out the data of reads, writes, stores and retrieves. */
  readonly contents: boolean;
  /** Gets the failure that stops the recording. */
  readonly onError: (error: Error) => void;
}

const IN_HEADER = layouts.InHeader.baseSize;
const OUT_HEADER = layouts.OutHeader.baseSize;
const NOTIFY_CODE = layouts.OutHeader.getOffsetOf("error");
const WRITE_SIZE = IN_HEADER + layouts.WriteIn.getOffsetOf("size");
const NO_PAYLOAD: readonly Uint8Array[] = [];
/** From this size, `fill` copies into shared memory faster than `set`, which may go byte by byte. */
const LARGE_COPY = 256;

/** How much of a request is not file contents. */
function requestWithoutContents(opcode: number, request: Buffer): number {
  if (opcode === Opcode.NOTIFY_REPLY) return Math.min(request.length, IN_HEADER + layouts.NotifyRetrieveIn.baseSize);
  if (opcode !== Opcode.WRITE || request.length < WRITE_SIZE + 4) return request.length;
  // The struct's size depends on the dialect, but the data always ends the message.
  const fullStruct = IN_HEADER + layouts.WriteIn.baseSize;
  return Math.min(Math.max(request.length - request.readUInt32LE(WRITE_SIZE), WRITE_SIZE + 4), fullStruct);
}

class Recorder implements Observer {
  readonly #options: RecorderOptions;
  readonly #output: Output;
  readonly #spool: Spool;
  readonly #startedAt = performance.now();
  #latest = 0;
  #published = false;
  #stopped = false;

  constructor(options: RecorderOptions) {
    const { file, contents } = options;
    this.#options = options;
    this.#output = new Output(file);
    try {
      this.#output.write(encodeHeader({ architecture: process.arch, contents, timed: true, startedAt: Date.now() }));
      this.#spool = new Spool(this.#output, (error) => this.#flusherFailed(error));
    } catch (error) {
      this.#output.close();
      throw error;
    }
  }

  received({ opcode, receivedAt }: Exchange, request: { whole(): Buffer }): void {
    if (this.#stopped) return;
    const bytes = request.whole();
    const kept = this.#options.contents ? bytes.length : requestWithoutContents(opcode, bytes);
    this.#append(RecordKind.request, receivedAt, bytes, kept, NO_PAYLOAD, bytes.length - kept);
  }

  answered({ opcode, answeredAt }: Exchange, error: number, { bytes, length, payload = NO_PAYLOAD }: Reply): void {
    if (this.#stopped) return;
    if (opcode === Opcode.READ && !this.#options.contents) {
      const omitted = payload.reduce((sum, part) => sum + part.length, length - OUT_HEADER);
      this.#append(RecordKind.reply, answeredAt, bytes, OUT_HEADER, NO_PAYLOAD, omitted);
    } else this.#append(RecordKind.reply, answeredAt, bytes, length, payload, 0);
    if (opcode === Opcode.INIT && error === 0) this.#publish();
  }

  notified(message: Uint8Array): void {
    if (this.#stopped) return;
    const hidden = !this.#options.contents && viewOf(message).getInt32(NOTIFY_CODE, true) === NotifyCode.STORE;
    const kept = hidden ? OUT_HEADER + layouts.NotifyStoreOut.baseSize : message.length;
    this.#append(RecordKind.notification, performance.now(), message, kept, NO_PAYLOAD, message.length - kept);
  }

  close(): void {
    this.#stop(undefined);
  }

  #append(
    kind: number,
    at: number,
    bytes: Uint8Array,
    length: number,
    payload: readonly Uint8Array[],
    omitted: number,
  ): void {
    try {
      let size = length;
      for (const part of payload) size += part.length;
      if (size + omitted > MAX_MESSAGE_SIZE) {
        throw new RangeError(`A message of ${size + omitted} bytes is above a trace's limit of ${MAX_MESSAGE_SIZE}.`);
      }
      const start = this.#spool.reserve(HEAD.end + size);
      let end = this.#copy(
        length === bytes.length ? bytes : new Uint8Array(bytes.buffer, bytes.byteOffset, length),
        start + HEAD.end,
      );
      for (const part of payload) end = this.#copy(part, end);
      this.#latest = Math.max(this.#latest, Math.round((at - this.#startedAt) * 1e6));
      setHead(this.#spool.view, start, kind, this.#latest, size, omitted);
      this.#spool.commit(HEAD.end + size);
    } catch (error) {
      this.#stop(error as Error);
    }
  }

  #copy(part: Uint8Array, at: number): number {
    const end = at + part.length;
    if (part.length < LARGE_COPY) this.#spool.bytes.set(part, at);
    else this.#spool.bytes.fill(part, at, end);
    return end;
  }

  /** The mount has succeeded, so an older file may go. */
  #publish(): void {
    if (this.#published || this.#stopped) return;
    try {
      this.#spool.flush();
      this.#output.publish();
      this.#published = true;
    } catch (error) {
      this.#stop(error as Error);
    }
  }

  #flusherFailed(error: NodeJS.ErrnoException): void {
    const message = printable(`Cannot write the trace ${this.#options.file}: ${causeOf(error)}.`);
    this.#stop(Object.assign(new Error(message), { code: error.code }));
  }

  #stop(cause: Error | undefined): void {
    if (this.#stopped) return;
    this.#stopped = true;
    let failure = cause;
    for (const part of [this.#spool, this.#output]) {
      try {
        part.close();
      } catch (error) {
        failure ??= error as Error;
      }
    }
    if (!failure) return;
    const left = this.#published ? "the trace holds what came before" : "there is no trace";
    failure.message += ` Recording has stopped, and ${left}.`;
    this.#options.onError(failure);
  }
}

/**
 * Records what it observes. `file` is replaced once INIT is answered, so a mount that fails leaves it as it was.
 * No method throws: a failure ends the recording and goes to `onError`, once. `close` may be called again.
 * @throws Error if the file cannot be created.
 */
export function startRecorder(options: RecorderOptions): Observer & { close(): void } {
  return new Recorder(options);
}
