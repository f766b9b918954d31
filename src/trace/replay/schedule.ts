// The order of a replay. Requests go in the order of their recorded replies, which is the best evidence of the order
// in which they took effect, and means that each one's outcome is known before it is sent.

import { Opcode } from "../../../protocol/constants.ts";
import { InterruptIn } from "../../../protocol/layouts/connection.ts";
import { FileLock, LkIn } from "../../../protocol/layouts/files.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { MAX_WAITING, MAX_WAITING_BYTES, RecordKind, type TraceRecord, unpinned } from "../../recording/index.ts";
import { Needless, type Tally } from "./result.ts";
import { Step } from "./step.ts";
import { errorOf, fieldsAt, type Id, idAt, OUT, REPLY, REQUEST, u32 } from "./wire.ts";

const INTERRUPT_IN = fieldsAt(REQUEST, InterruptIn);
const LOCK = fieldsAt(fieldsAt(REQUEST, LkIn).lk, FileLock);
const F_UNLCK = 2;

/** So many waiting requests may each keep a chunk of the file in memory. Any more are copied out of theirs. */
const MAX_PINNING = 64;
/** How far back a granted lock is moved, at most. */
const MAX_HELD = 64;
const REMEMBERED_CHANGES = 4096;

export type Change = Pick<Step, "opcode" | "nodeid" | "secondNodeid" | "effect" | "arrived" | "answered">;

function mayUnlock({ opcode, request }: Step): boolean {
  if (opcode === Opcode.FLUSH || opcode === Opcode.RELEASE) return true;
  return request.length >= REQUEST + LkIn.baseSize && u32(request, LOCK.type) === F_UNLCK;
}

export class Schedule {
  readonly #records: Iterator<TraceRecord>;
  readonly #tally: Tally;
  #place = -1;
  #ended = false;
  /** The newest request with no reply yet. Most are answered next, and never enter the map. */
  #newest: Step | undefined;
  readonly #waiting = new Map<Id, Step>();
  #waitingBytes = 0;
  #waitingLocks = 0;
  /** Steps that are ready, last first. */
  #ready: Step[] = [];
  /** The latest steps while a lock is awaited, so that its request can still be put before one of them. */
  #held: Step[] = [];
  /** A ring of the changes that overlapped another request. */
  readonly #changes: Change[] = [];
  #changeCount = 0;

  constructor(records: Iterable<TraceRecord>, tally: Tally) {
    this.#records = records[Symbol.iterator]();
    this.#tally = tally;
  }

  next(): Step | undefined {
    for (;;) {
      if (this.#ready.length > 0) return this.#ready.pop();
      if (this.#ended) return undefined;
      const step = this.#read();
      if (!step) continue;
      if (this.#waitingLocks === 0 && this.#held.length === 0) return step;
      this.#hold(step);
    }
  }

  /** Whether a request that came before this place still waits for its recorded reply, or its turn. */
  hasRequestBefore(place: number): boolean {
    const unfinished = this.#ended ? [] : this.#unfinished();
    return [...unfinished, ...this.#held, ...this.#ready].some(({ arrived }) => arrived < place);
  }

  /** The changes that the recorded server had in hand together with this step. */
  rivalsOf({ overlapped, arrived, answered }: Step): Change[] {
    if (!overlapped) return [];
    const unfinished = this.#unfinished().filter(({ opcode }) => opcode !== Opcode.SETLKW);
    return [...this.#changes, ...unfinished].filter(
      (other) => other.effect && other.answered !== answered && other.arrived < answered && other.answered > arrived,
    );
  }

  #unfinished(): Step[] {
    return [...this.#waiting.values(), ...(this.#newest ? [this.#newest] : [])];
  }

  #read(): Step | undefined {
    const { done, value: record } = this.#records.next();
    if (done) {
      this.#ended = true;
      this.#ready = [...this.#held, ...this.#unfinished()].reverse();
      this.#held = [];
      return undefined;
    }
    this.#place++;
    const bytes = record.bytes as Buffer;
    if (record.kind === RecordKind.request && bytes.length >= REQUEST) return this.#request(bytes, record.time);
    if (record.kind === RecordKind.reply && bytes.length >= REPLY) return this.#reply(bytes, record.omitted > 0);
    if (record.kind === RecordKind.notification) this.#tally.notCompared.add("notification", "no kernel to notify");
    else this.#tally.notCompared.add("record", "malformed, or of an unknown kind");
    return undefined;
  }

  #request(bytes: Buffer, time: number): Step | undefined {
    const step = new Step(bytes, this.#place, time);
    if (step.opcode === Opcode.INTERRUPT) return this.#interrupt(step);
    if (requestInfo(step.opcode)?.answered === false) {
      step.answered = step.arrived;
      return step;
    }
    if (this.#newest) this.#shelve(this.#newest);
    if (this.#waiting.size > 0) {
      step.overlapped = true;
      this.#abandon(step.unique, "its id was used again before any reply");
    }
    if (step.opcode === Opcode.SETLKW) this.#waitingLocks++;
    this.#newest = step;
    return undefined;
  }

  /** An INTERRUPT goes with its target. */
  #interrupt({ request, time }: Step): undefined {
    const unique = request.length >= REQUEST + InterruptIn.baseSize ? idAt(request, INTERRUPT_IN.unique) : 0;
    const target = this.#newest?.unique === unique ? this.#newest : this.#waiting.get(unique);
    if (target && target.interruptedAt === undefined) target.interruptedAt = time;
    else this.#skip("INTERRUPT", Needless.notWaiting);
  }

  #reply(bytes: Buffer, omitted: boolean): Step | undefined {
    const step = this.#take(idAt(bytes, OUT.unique));
    if (!step) {
      this.#tally.notCompared.add("reply", "its request is not in the trace");
      return undefined;
    }
    step.reply = bytes;
    step.omitted = omitted;
    step.answered = this.#place;
    if (step.overlapped && step.effect && errorOf(bytes) === 0) {
      const { opcode, nodeid, secondNodeid, effect, answered } = step;
      // A lock that is waited for changes nothing until it is granted.
      const arrived = opcode === Opcode.SETLKW ? answered - 1 : step.arrived;
      const change = { opcode, nodeid, secondNodeid, effect, arrived, answered };
      this.#changes[this.#changeCount++ % REMEMBERED_CHANGES] = change;
    }
    return step;
  }

  #shelve(step: Step): void {
    step.overlapped = true;
    if (this.#waiting.size >= MAX_PINNING) step.request = unpinned(step.request);
    this.#newest = undefined;
    this.#waiting.set(step.unique, step);
    this.#waitingBytes += step.request.length;
    if (this.#waiting.size <= MAX_WAITING && this.#waitingBytes <= MAX_WAITING_BYTES) return;
    for (const unique of this.#waiting.keys()) {
      if (this.#waiting.size <= MAX_WAITING / 2 && this.#waitingBytes <= MAX_WAITING_BYTES / 2) break;
      this.#abandon(unique, "too many requests waited for a reply");
    }
  }

  #take(unique: Id): Step | undefined {
    let step = this.#newest;
    if (step?.unique === unique) {
      this.#newest = undefined;
    } else {
      step = this.#waiting.get(unique);
      if (!step) return undefined;
      this.#waiting.delete(unique);
      this.#waitingBytes -= step.request.length;
    }
    if (step.opcode === Opcode.SETLKW) this.#waitingLocks--;
    return step;
  }

  #abandon(unique: Id, reason: string): void {
    const step = this.#take(unique);
    if (step) this.#skip(step.name, reason);
    if (step?.interruptedAt !== undefined) this.#skip("INTERRUPT", Needless.notWaiting);
  }

  #skip(operation: string, reason: string): void {
    this.#tally.requests++;
    this.#tally.notSent.add(operation, reason);
  }

  /** A lock that was waited for goes before the unlock that freed it, so that it waits on the live backend too. */
  #hold(step: Step): void {
    const held = this.#held;
    const granted = step.opcode === Opcode.SETLKW && step.reply && errorOf(step.reply) === 0 && !mayUnlock(step);
    const at = granted ? held.findLastIndex(({ effect, nodeid }) => effect === "locks" && nodeid === step.nodeid) : -1;
    const last = held[at];
    if (last && last.answered > step.arrived && mayUnlock(last)) held.splice(at, 0, step);
    else held.push(step);
    this.#ready = held.splice(0, this.#waitingLocks === 0 ? held.length : held.length - MAX_HELD).reverse();
  }
}
