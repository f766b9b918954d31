import { availableParallelism } from "node:os";
import { performance } from "node:perf_hooks";
import { Errno } from "../../protocol/errno.ts";
import { InHeader } from "../../protocol/layouts/connection.ts";
import { WriteIn } from "../../protocol/layouts/files.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import { BufferPool, type Channel, type Reply } from "../dispatch/messages/index.ts";
import type { PendingCalls } from "../dispatch/pending/index.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { pollsAsError } from "../sys/descriptors.ts";
import { type Reader, readOnEventLoop } from "../sys/event-loop.ts";
import { alignedBytes, Located, read, write } from "../sys/io.ts";
import { yieldCpu } from "../sys/process/scheduler.ts";
import { SPIN_IDLE, Waiter, type Waiting } from "./waiting/index.ts";

const PID = InHeader.getOffsetOf("pid");

/** The longest that timers and I/O wait while requests keep coming, in milliseconds. */
export const SLICE = 1;
/** The same while something is expected that can only arrive through the event loop. */
export const SHORT_SLICE = 0.05;

const PAUSED_WATCH = 100;

const TRY_AGAIN: ReadonlySet<number> = new Set([Errno.EAGAIN, Errno.EINTR, Errno.ENOENT]);

/** Memory in which a write's data starts on a page. */
function requestMemory(size: number, prefault: boolean): Buffer {
  const bytes = alignedBytes(size, InHeader.baseSize + WriteIn.baseSize);
  return prefault ? bytes.fill(0) : bytes;
}

/** Serves a mounted, non-blocking /dev/fuse descriptor on the event loop. The descriptor stays the caller's. */
export class DeviceTransport implements Channel {
  readonly #fd: number;
  readonly #dispatcher: Dispatcher;
  readonly #pending: PendingCalls;
  readonly #pool: BufferPool;
  readonly #window = new Located();
  readonly #replies = new Located();
  #waiter: Waiter;
  /** With one CPU, a client can only send its next request if the server gives way. */
  readonly #sharesCpu = availableParallelism() === 1;
  readonly #onEnd: (error: number) => void;
  #socket: Reader;
  #closed = false;
  #pausedWatch: NodeJS.Timeout | undefined;
  /** The last reading of the clock, which costs too much to read wherever the time is wanted. */
  #now = 0;
  /** While the loop is kept turning for a client of asynchronous handlers: when to give up. Otherwise 0. */
  #awakeUntil = 0;

  /** `onEnd` is told that the connection is over, with ENODEV after an unmount. It is not called after `close`. */
  constructor(fd: number, dispatcher: Dispatcher, waiting: Waiting, onEnd: (error: number) => void) {
    const { pending, settings } = dispatcher.session;
    this.#fd = fd;
    this.#dispatcher = dispatcher;
    this.#pending = pending;
    this.#pool = new BufferPool(settings.maxWrite, settings.poolSize, (size) => requestMemory(size, settings.prefault));
    this.#pool.onRoom = () => this.#socket.resume();
    this.#waiter = new Waiter(this.#sharesCpu ? { spin: waiting.spin } : waiting);
    this.#onEnd = onEnd;
    this.#socket = this.#listen();
  }

  send({ bytes, length, payload }: Reply): number {
    if (this.#closed) return Errno.ENOENT;
    const address = this.#replies.addressOf(bytes);
    const { handoff } = this.#waiter;
    const handedOff = handoff?.replying() ?? false;
    let result: number;
    try {
      result = write(this.#fd, address, length, payload);
    } finally {
      this.#now = performance.now();
      handoff?.replied(handedOff, this.#now);
    }
    return result < 0 ? -result : 0;
  }

  hold(length: number): () => void {
    return this.#pool.hold(length);
  }

  /** For a device on which only the odd request still arrives. */
  stopPolling(): void {
    this.#waiter = new Waiter({ spin: false });
  }

  /** Leaves further requests in the kernel. Those already read can still be answered. */
  stopReading(): void {
    this.#socket.destroy();
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#pausedWatch);
    this.#socket.destroy();
  }

  #listen(): Reader {
    const buffer = () => {
      this.#pool.rewind();
      return this.#pool.window;
    };
    const socket = readOnEventLoop(this.#fd, { buffer, callback: (length) => this.#onRequest(length) });
    socket.on("error", (error) => this.#onReadError(errnoOf(error) ?? Errno.EIO));
    socket.on("end", () => this.#onReadError(Errno.ENODEV));
    return socket;
  }

  #onReadError(error: number): void {
    if (this.#closed) return;
    if (TRY_AGAIN.has(error)) {
      this.#socket = this.#listen();
      return;
    }
    this.close();
    this.#onEnd(error);
  }

  #onRequest(length: number): boolean {
    this.#now = performance.now();
    if (this.#awakeUntil !== 0) {
      this.#waiter.hit();
      this.#awakeUntil = this.#now + SPIN_IDLE;
    }
    const moreToCome = !this.#dispatch(length) || this.#serveQueue();
    if (moreToCome && !this.#sharesCpu && this.#waiter.shouldSpin()) this.#stayAwake();
    if (this.#pool.full) this.#watchWhilePaused();
    return !this.#pool.full;
  }

  /** Only a read reports that the connection is over, and a full pool stops the reading. */
  #watchWhilePaused(): void {
    clearInterval(this.#pausedWatch);
    this.#pausedWatch = setInterval(() => {
      if (!this.#pool.full) clearInterval(this.#pausedWatch);
      else if (pollsAsError(this.#fd)) this.#onReadError(Errno.ENODEV);
    }, PAUSED_WATCH);
  }

  /** Returns whether the request was dealt with at once. If not, promises must get their turn. */
  #dispatch(length: number): boolean {
    const { region, start } = this.#pool;
    const started = this.#pending.started;
    const now = this.#now;
    this.#waiter.received(region.view.getUint32(start + PID, true), now);
    this.#dispatcher.dispatch(region, start, length, this, now);
    if (this.#now === now) this.#now = performance.now();
    return this.#pending.started === started;
  }

  /** Serves requests as they come, for one slice. Returns false if they stopped coming. */
  #serveQueue(): boolean {
    const start = this.#now;
    let idleSince = 0;
    while (!this.#closed) {
      if (this.#now - start >= (this.#pending.size > 0 || this.#waiter.handoff?.searching ? SHORT_SLICE : SLICE))
        return true;
      const { window } = this.#pool;
      const length = read(this.#fd, this.#window.addressOf(window), window.length);
      if (length > 0) {
        if (idleSince !== 0) this.#waiter.hit();
        idleSince = 0;
        if (!this.#dispatch(length)) return true;
        continue;
      }
      // Any other error comes again when the event loop reads.
      if (length !== -Errno.EAGAIN || (idleSince === 0 && !this.#waiter.shouldSpin())) return false;
      idleSince ||= this.#now;
      if (this.#now - idleSince >= SPIN_IDLE) {
        this.#waiter.missed();
        return false;
      }
      if (this.#sharesCpu) yieldCpu();
      this.#now = performance.now();
    }
    return false;
  }

  /** Keeps the event loop from sleeping for a moment, so that it polls the device between its other work. */
  #stayAwake(): void {
    const wasAwake = this.#awakeUntil !== 0;
    this.#awakeUntil = this.#now + SPIN_IDLE;
    if (!wasAwake) setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    if (!this.#closed && performance.now() < this.#awakeUntil) {
      setImmediate(this.#turn);
      return;
    }
    this.#awakeUntil = 0;
    this.#waiter.missed();
  };
}
