// What a reference was asked and what it answered, as a trace that a second replay can take as right.

import { appendFileSync, writeFileSync } from "node:fs";
import { encodeReply, encodeRequest } from "../../../protocol/codec.ts";
import { KERNEL_VERSION, Opcode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { WriteIn } from "../../../protocol/layouts/files.ts";
import type { Request } from "../../../protocol/types.ts";
import { encodeHeader, encodeRecord, RecordKind, type TraceHeader } from "../../recording/index.ts";
import { LIVE } from "./dialects.ts";
import { byOpcode, type Step } from "./step.ts";
import { errorOf, type Id, IN, idAt, OUT, REPLY, REQUEST, u32 } from "./wire.ts";

/** A request overlaps only those that are still held back from the file, which is at least half of this much. */
const MAX_HELD = 1024;
const MAX_HELD_BYTES = 64 * 2 ** 20;

/** A reference with nothing to do on these declines them. The backend may have, so it must still get them. */
const DECLINED_AS_SUCCESS = byOpcode({ FLUSH: true, FSYNC: true, FSYNCDIR: true });

interface Held {
  readonly record: Buffer;
  /** The place of the recorded request that led to it, or -1. */
  readonly origin: number;
  /** For a reply, the place of the recorded one. */
  readonly answered: number;
}

export class Transcript {
  readonly file: string;
  /** For each record in the file, the place of the recorded request that led to it, or -1. */
  readonly origins: number[] = [];
  #contents = true;
  readonly #held: Held[] = [];
  #heldBytes = 0;
  readonly #waiting = new Map<Id, { readonly step: Step; readonly opcode: number }>();
  #time = 0;

  constructor(file: string) {
    this.file = file;
  }

  /** Starts the file with an INIT that agrees on `flags`. */
  begin(header: TraceHeader, flags: bigint): void {
    this.#contents = header.contents;
    writeFileSync(this.file, encodeHeader({ ...header, architecture: process.arch }), { mode: 0o600 });
    const body = { major: KERNEL_VERSION, minor: LIVE.minor, flags: Number(flags) };
    const init = { operation: "INIT", unique: 2n, body } as const;
    this.told(encodeRequest(init));
    this.#hold(RecordKind.reply, encodeReply({ body }, init as Request<"INIT">), 0, -1, -1);
  }

  /**
   * A reference that answers at once overlaps nothing. So that the backend still gets together what the recorded
   * server did, a request goes back to the last reply that it had to wait for.
   */
  asked(request: Buffer, step: Step): void {
    if (this.#held.length > MAX_HELD || this.#heldBytes > MAX_HELD_BYTES) this.#write((this.#held.length + 1) >> 1);
    const opcode = u32(request, IN.opcode);
    this.#waiting.set(step.unique, { step, opcode });
    this.#time = step.time;
    const omitted = this.#contents || opcode !== Opcode.WRITE ? 0 : request.length - REQUEST - WriteIn.baseSize;
    const last = this.#held.findLastIndex(({ origin, answered }) => origin === step.arrived || answered < step.arrived);
    this.#hold(RecordKind.request, request, omitted, step.arrived, Infinity, last + 1);
  }

  /** A request that takes no reply. */
  told(request: Uint8Array): void {
    this.#hold(RecordKind.request, request, 0, -1, Infinity);
  }

  interrupted(request: Buffer, target: Id): void {
    this.#time = this.#waiting.get(target)?.step.interruptedAt ?? this.#time;
    this.told(request);
  }

  /** May change `reply`. */
  answered(reply: Buffer): void {
    const unique = idAt(reply, OUT.unique);
    const waiting = this.#waiting.get(unique);
    if (!waiting) return;
    this.#waiting.delete(unique);
    const { step, opcode } = waiting;
    if (DECLINED_AS_SUCCESS[opcode] && errorOf(reply) === Errno.ENOSYS) reply.writeInt32LE(0, OUT.error);
    const omitted = this.#contents || opcode !== Opcode.READ ? 0 : reply.length - REPLY;
    this.#hold(RecordKind.reply, reply, omitted, step.arrived, step.answered);
  }

  /** Completes the file. */
  end(): void {
    this.#write(this.#held.length);
  }

  #hold(kind: number, bytes: Uint8Array, omitted: number, origin: number, answered: number, at = this.#held.length) {
    const record = encodeRecord({ kind, time: this.#time, bytes, omitted });
    this.#held.splice(at, 0, { record, origin, answered });
    this.#heldBytes += record.length;
  }

  #write(count: number): void {
    const batch = this.#held.splice(0, count);
    const bytes = Buffer.concat(batch.map(({ record }) => record));
    this.#heldBytes -= bytes.length;
    for (const { origin } of batch) this.origins.push(origin);
    appendFileSync(this.file, bytes);
  }
}
