import type { Socket } from "node:net";
import { availableParallelism } from "node:os";
import { performance } from "node:perf_hooks";
import { Errno } from "../../protocol/errno.ts";
import type { Channel, Reply } from "../dispatch/channel.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import type { PendingCalls } from "../dispatch/pending.ts";
import { BufferPool } from "../dispatch/pool.ts";
import { errnoOf } from "../filesystem/errors.ts";
import { read, write, writeParts } from "../sys/io.ts";
import { readOnEventLoop } from "./device-reader.ts";
import { SPIN_IDLE, SpinPolicy } from "./spin.ts";

/** The longest that timers and I/O wait while requests keep coming, in milliseconds. */
const SLICE = 1;
/** The same while handlers wait on something, since it can only arrive through the event loop. */
const SLICE_WITH_PENDING = 0.05;

const TRY_AGAIN: ReadonlySet<number> = new Set([Errno.EAGAIN, Errno.EINTR, Errno.ENOENT]);

export interface DeviceOptions {
  /** Poll briefly for the next request. Default: true, where there is a second CPU for the client to run on. */
  readonly spin?: boolean | undefined;
  /** The connection is over, with ENODEV after an unmount. Not called after `close`. */
  onEnd(error: number): void;
}

/** Serves a mounted, non-blocking /dev/fuse descriptor on the event loop. The descriptor stays the caller's. */
export class DeviceTransport implements Channel {
  readonly #fd: number;
  readonly #dispatcher: Dispatcher;
  readonly #pending: PendingCalls;
  readonly #pool: BufferPool;
  readonly #spin: SpinPolicy | undefined;
  readonly #onEnd: (error: number) => void;
  #socket: Socket;
  #closed = false;
  /** While the loop is kept turning for a client of asynchronous handlers: when to give up. Otherwise 0. */
  #awakeUntil = 0;

  constructor(fd: number, dispatcher: Dispatcher, options: DeviceOptions) {
    const { pending, settings } = dispatcher.session;
    this.#fd = fd;
    this.#dispatcher = dispatcher;
    this.#pending = pending;
    this.#pool = new BufferPool(settings.maxWrite, settings.poolSize);
    this.#pool.onRoom = () => this.#socket.resume();
    this.#spin = (options.spin ?? availableParallelism() > 1) ? new SpinPolicy() : undefined;
    this.#onEnd = options.onEnd;
    this.#socket = this.#listen();
  }

  send({ bytes, length, payload }: Reply): number {
    if (this.#closed) return Errno.ENOENT;
    const result = payload ? writeParts(this.#fd, bytes, length, payload) : write(this.#fd, bytes, length);
    return result < 0 ? -result : 0;
  }

  hold(length: number): () => void {
    return this.#pool.hold(length);
  }

  close(): void {
    this.#closed = true;
    this.#socket.destroy();
  }

  #listen(): Socket {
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
    if (this.#awakeUntil !== 0) {
      this.#spin?.hit();
      this.#awakeUntil = performance.now() + SPIN_IDLE;
    }
    const answered = this.#dispatch(length);
    if (this.#spin?.shouldSpin() && !(answered && this.#poll(this.#spin))) this.#stayAwake();
    return !this.#pool.full;
  }

  /** Returns whether the request was answered at once. If not, promises must get their turn. */
  #dispatch(length: number): boolean {
    const started = this.#pending.started;
    this.#dispatcher.dispatch(this.#pool.region, this.#pool.start, length, this);
    return this.#pending.started === started;
  }

  /** Serves requests as they come, for one slice. Returns true if they stopped coming. */
  #poll(spin: SpinPolicy): boolean {
    let now = performance.now();
    const sliceEnd = now + (this.#pending.size > 0 ? SLICE_WITH_PENDING : SLICE);
    let idleEnd = now + SPIN_IDLE;
    while (now < sliceEnd && !this.#closed) {
      const { window } = this.#pool;
      const length = read(this.#fd, window, window.length);
      if (length > 0) {
        spin.hit();
        if (!this.#dispatch(length)) return false;
        now = performance.now();
        idleEnd = now + SPIN_IDLE;
        continue;
      }
      // Any other error comes again when the event loop reads.
      if (length !== -Errno.EAGAIN) return true;
      now = performance.now();
      if (now >= idleEnd) {
        spin.missed();
        return true;
      }
    }
    return false;
  }

  /** Keeps the event loop from sleeping for a moment, so that it polls the device between its other work. */
  #stayAwake(): void {
    const wasAwake = this.#awakeUntil !== 0;
    this.#awakeUntil = performance.now() + SPIN_IDLE;
    if (!wasAwake) setImmediate(this.#turn);
  }

  readonly #turn = (): void => {
    if (!this.#closed && performance.now() < this.#awakeUntil) {
      setImmediate(this.#turn);
      return;
    }
    this.#awakeUntil = 0;
    this.#spin?.missed();
  };
}
