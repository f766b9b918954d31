import { Errno } from "../../protocol/errno.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import { BufferPool, type Channel, type Reply } from "../dispatch/messages/index.ts";

/**
 * Stands where the kernel would. The reply is valid only during the call: `copyOfReply` keeps it.
 * Returning false refuses it, as the kernel does when nobody waits any more.
 */
export type ReplyListener = (reply: Reply) => boolean | undefined;

/** Feeds a dispatcher with no kernel, through the same buffer pool as a real mount. */
export class LoopbackTransport implements Channel {
  readonly pool: BufferPool;
  readonly #dispatcher: Dispatcher;
  readonly #onReply: ReplyListener;
  #queue: Uint8Array[] = [];
  #next = 0;
  /** A request submitted from a handler or a reply must wait, since the dispatcher's buffers are in use. */
  #busy = false;

  constructor(dispatcher: Dispatcher, onReply: ReplyListener) {
    const { maxWrite, poolSize } = dispatcher.session.settings;
    this.pool = new BufferPool(maxWrite, poolSize);
    this.pool.onRoom = this.#drain;
    this.#dispatcher = dispatcher;
    this.#onReply = onReply;
  }

  /** The number of requests not yet dispatched. */
  get queued(): number {
    return this.#queue.length - this.#next;
  }

  /**
   * Dispatches a request now, or in its turn if the pool is full. Do not change its bytes until it is answered.
   * @throws RangeError if it is larger than a request can be.
   */
  submit(request: Uint8Array): void {
    if (request.length > this.pool.window.length) {
      throw new RangeError(`a request of ${request.length} bytes is over the limit of ${this.pool.window.length}`);
    }
    if (this.#busy || this.pool.full || this.queued > 0) {
      this.#queue.push(request);
      return;
    }
    this.#dispatch(request);
    if (this.queued > 0) this.#drain();
  }

  send(reply: Reply): number {
    const wasBusy = this.#busy;
    this.#busy = true;
    try {
      return this.#onReply(reply) === false ? Errno.ENOENT : 0;
    } finally {
      this.#busy = wasBusy;
      if (!wasBusy && this.queued > 0) queueMicrotask(this.#drain);
    }
  }

  hold(length: number): () => void {
    return this.pool.hold(length);
  }

  #dispatch(request: Uint8Array): void {
    const { pool } = this;
    this.#busy = true;
    try {
      pool.rewind();
      pool.window.set(request);
      this.#dispatcher.dispatch(pool.region, pool.start, request.length, this);
    } finally {
      this.#busy = false;
    }
  }

  readonly #drain = (): void => {
    while (!this.#busy && !this.pool.full) {
      const request = this.#queue[this.#next];
      if (!request) break;
      // Dropping what was served now and then keeps a queue that never empties from growing.
      if (2 * ++this.#next >= this.#queue.length) {
        this.#queue = this.#queue.slice(this.#next);
        this.#next = 0;
      }
      this.#dispatch(request);
    }
  };
}
