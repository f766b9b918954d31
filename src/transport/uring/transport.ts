import { performance } from "node:perf_hooks";
import { UringCommand } from "../../../protocol/constants.ts";
import { Errno, errnoName } from "../../../protocol/errno.ts";
import { UringCmdReq } from "../../../protocol/layouts/device.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { maxPagesFor } from "../../dispatch/connection/index.ts";
import type { Dispatcher } from "../../dispatch/dispatcher.ts";
import { regionOf } from "../../dispatch/messages/index.ts";
import type { Session } from "../../dispatch/session.ts";
import { type Reader, readOnEventLoop } from "../../sys/event-loop.ts";
import { pageSize } from "../../sys/memory.ts";
import type { Ring } from "../../sys/uring.ts";
import { SHORT_SLICE, SLICE } from "../device.ts";
import { SPIN_IDLE, SpinPolicy, Waiter, type Waiting } from "../waiting/index.ts";
import { Backlog } from "./backlog.ts";
import { type EntryOwner, RingEntry } from "./entry.ts";

const COMMAND = offsetsOf(UringCmdReq);

/** Free entries that each queue is kept at. Every unanswered request takes up one. */
const SPARE_ENTRIES = 16;
const MOST_ENTRIES = 16_384;
/** The kernel cancels entries in the background, and may fill one until it has. */
const LINGER_MILLISECONDS = 5000;

const TRY_AGAIN: ReadonlySet<number> = new Set([Errno.EAGAIN, Errno.EINTR]);
const CONNECTION_OVER: ReadonlySet<number> = new Set([Errno.ENOTCONN, Errno.ECONNABORTED, Errno.ECANCELED]);

/**
 * Serves some of a connection's io_uring queues on the event loop. There is one queue for each possible CPU. The
 * device must be read as well: INIT, FORGET and INTERRUPT come only that way.
 */
export class UringTransport implements EntryOwner {
  readonly #device: number;
  readonly #dispatcher: Dispatcher;
  readonly #session: Session;
  readonly #ring: Ring;
  readonly #entries: RingEntry[] = [];
  /** By id. Those of other threads are missing. */
  readonly #queues: (Backlog | undefined)[] = [];
  /** Whether to sleep in the ring, which keeps the event loop waiting and sets a timer. */
  readonly #lingering = new SpinPolicy();
  #waiter: Waiter;
  #socket: Reader | undefined;
  #heldBytes = 0;
  #now = 0;
  #serving = false;
  #closed = false;
  #refused = false;
  #failing = false;

  /** Takes over the ring, and closes it in the end. */
  constructor(ring: Ring, device: number, dispatcher: Dispatcher, waiting: Waiting) {
    this.#ring = ring;
    this.#device = device;
    this.#dispatcher = dispatcher;
    this.#session = dispatcher.session;
    this.#waiter = new Waiter(waiting);
  }

  /**
   * Call once INIT is answered. Programs wait until every queue of the connection has been started.
   * `locate` gives the mount's directory, or throws.
   */
  start(queues: readonly number[], locate: () => Uint8Array): void {
    // A thread with one queue is on its clients' CPU already, where polling would keep them from running.
    if (queues.length === 1) this.#waiter = new Waiter({ spin: false });
    const counter = Buffer.alloc(16);
    const callback = () => {
      this.#serve();
      return true;
    };
    this.#socket = readOnEventLoop(this.#ring.events, { buffer: () => counter, callback });
    this.#session.catchUp = () => this.#catchUp();
    const onFailure = ({ message }: Error) =>
      this.#session.fallBack(`some requests may have to wait until slower ones are answered: ${message}`);
    for (const id of queues) {
      const queue = new Backlog(id, SPARE_ENTRIES, { locate, onFailure });
      this.#queues[id] = queue;
      while (queue.entries < SPARE_ENTRIES) this.#addEntry(id, queue);
    }
    this.#ring.submit();
  }

  #catchUp(): void {
    while (!this.#closed && this.#ring.hasCompletions) {
      this.#now = performance.now();
      this.#ring.takeCompletion(this.#onCompletion);
    }
  }

  commit(entry: RingEntry): number {
    if (this.#closed) return Errno.ENOENT;
    const queue = this.#queues[entry.queue];
    if (queue) queue.busy--;
    entry.busy = false;
    this.#fetch(entry, UringCommand.COMMIT_AND_FETCH);
    if (!this.#serving) this.#submit();
    return 0;
  }

  hold(length: number): () => void {
    this.#heldBytes += length;
    return () => {
      this.#heldBytes -= length;
    };
  }

  /** For a thread that is dying: fails the requests that it has, and those that have come since. */
  failRequests(): void {
    this.#failing = true;
    this.#serving = false;
    for (const entry of this.#entries) if (entry.busy) entry.sendNothing(Errno.ENOTCONN);
    this.#catchUp();
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const queue of this.#queues) queue?.close();
    this.#socket?.destroy();
    this.#ring.close();
    const entries = this.#entries.splice(0);
    // A handler that is still at work may be reading its entry.
    for (const entry of entries) if (!entry.busy) entry.discard();
    setTimeout(() => entries.splice(0), LINGER_MILLISECONDS).unref();
  }

  /** Serves requests as they come, for one slice. Between them it polls the ring or sleeps in it, which saves two calls. */
  #serve(): void {
    if (this.#closed) return;
    const { pending } = this.#session;
    const ring = this.#ring;
    const start = performance.now();
    const started = pending.started;
    this.#now = start;
    this.#serving = true;
    ring.signalling = false;
    for (let more = ring.hasCompletions; more; more = ring.hasCompletions || this.#awaitCompletion()) {
      ring.takeCompletion(this.#onCompletion);
      if (this.#closed) return;
      if (this.#waiter.handoff?.wanted) this.#submit();
      else this.#noteTime();
      if (pending.started !== started || this.#now - start >= (pending.size > 0 ? SHORT_SLICE : SLICE)) break;
    }
    this.#serving = false;
    if (this.#closed) return;
    ring.signalling = true;
    if (ring.unsubmitted > 0) this.#submit();
    // These came while signalling was off.
    if (ring.hasCompletions) setImmediate(() => this.#serve());
  }

  #awaitCompletion(): boolean {
    if (this.#session.pending.size > 0) return false;
    if (this.#waiter.shouldSpin() && this.#poll()) return true;
    if (!this.#lingering.shouldSpin()) return false;
    this.#ring.submitAndWait();
    this.#now = performance.now();
    const arrived = this.#ring.hasCompletions;
    if (arrived) this.#lingering.hit();
    else this.#lingering.missed();
    return arrived;
  }

  #poll(): boolean {
    const ring = this.#ring;
    if (ring.unsubmitted > 0) this.#submit();
    const end = this.#now + SPIN_IDLE;
    while (!ring.hasCompletions) {
      this.#now = performance.now();
      if (this.#now >= end) {
        this.#waiter.missed();
        return false;
      }
      if (ring.hasWork) ring.submit();
    }
    this.#waiter.hit();
    return true;
  }

  #submit(): void {
    const handedOff = this.#waiter.handoff?.replying() ?? false;
    this.#ring.submit();
    this.#noteTime(handedOff);
  }

  #noteTime(handedOff = false): void {
    this.#now = performance.now();
    this.#waiter.handoff?.replied(handedOff, this.#now);
  }

  readonly #onCompletion = (tag: number, result: number): void => {
    const entry = this.#entries[tag];
    const queue = entry && this.#queues[entry.queue];
    if (!entry || !queue) return;
    if (result < 0) {
      this.#onFailure(entry, -result);
      return;
    }
    entry.registered = true;
    entry.busy = true;
    queue.busy++;
    if (this.#failing) entry.sendNothing(Errno.ENOTCONN);
    else if (queue.isNudge(entry.pid)) entry.sendNothing(queue.answerNudge());
    else this.#dispatch(entry);
    if (!entry.busy || this.#closed) return;
    this.#topUp(entry.queue, queue);
    queue.check();
  };

  #dispatch(entry: RingEntry): void {
    const { length, opcode, pid, region } = entry;
    const start = entry.assemble();
    this.#waiter.received(pid, this.#now, entry.queue);
    if (this.#session.settings.requestTimeout === undefined) {
      this.#dispatcher.dispatch(region, start, length, entry, this.#now);
    } else {
      // A timeout gives the entry back while the handler may still be reading its data.
      this.#dispatcher.dispatch(
        regionOf(Buffer.from(region.bytes.subarray(start, start + length))),
        0,
        length,
        entry,
        this.#now,
      );
    }
    if (entry.busy && requestInfo(opcode)?.answered === false) entry.sendNothing();
  }

  #onFailure(entry: RingEntry, error: number): void {
    if (CONNECTION_OVER.has(error)) return;
    if (TRY_AGAIN.has(error)) {
      this.#fetch(entry, entry.registered ? UringCommand.COMMIT_AND_FETCH : UringCommand.REGISTER);
    } else if (entry.registered) {
      this.#session.report(new Error(`io_uring refused a reply with ${errnoName(error)}`), "a reply");
    } else if (!this.#refused) {
      this.#refused = true;
      this.#session.fallBack(
        `the kernel refused an io_uring queue with ${errnoName(error)}, so /dev/fuse is read instead`,
      );
    }
  }

  #topUp(id: number, queue: Backlog): void {
    const mayGrow = () => this.#entries.length < MOST_ENTRIES && this.#heldBytes <= this.#session.settings.poolSize;
    try {
      while (queue.entries - queue.busy < SPARE_ENTRIES && mayGrow()) this.#addEntry(id, queue);
    } catch (error) {
      // The queue goes on with the entries that it has.
      this.#session.report(error, "growing an io_uring queue");
    }
    if (!this.#serving) this.#ring.submit();
  }

  #addEntry(id: number, queue: Backlog): void {
    const capacity = maxPagesFor(this.#session.settings.maxWrite) * pageSize();
    const entry = new RingEntry(this, this.#entries.length, id, capacity);
    this.#entries.push(entry);
    queue.entries++;
    this.#fetch(entry, UringCommand.REGISTER);
  }

  #fetch(entry: RingEntry, operation: number): void {
    const { submissions } = this.#ring;
    const at = this.#ring.command(this.#device, operation, entry.vectorsAddress, 2, entry.tag);
    entry.copyCommitId(submissions, at + COMMAND.commit_id);
    submissions.setUint16(at + COMMAND.qid, entry.queue, true);
  }
}
