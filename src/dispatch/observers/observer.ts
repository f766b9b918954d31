import type { Reply } from "../messages/index.ts";

/** One request, from its arrival to its reply. */
export interface Exchange {
  readonly opcode: number;
  /** In milliseconds, on the clock of `performance.now`. */
  readonly receivedAt: number;
  /** When the reply was ready, before it was written. 0 until then. */
  readonly answeredAt: number;
}

/** Watches the traffic: statistics, debug output and recording. The bytes are valid only during the call. */
export interface Observer {
  /** A request is about to be dispatched. */
  received(exchange: Exchange, request: { whole(): Buffer }): void;
  /** A reply was sent. `error` is its positive errno, or 0. */
  answered(exchange: Exchange, error: number, reply: Reply): void;
  /** A notification is about to be sent. */
  notified?(message: Uint8Array): void;
  /** No more messages will come. The process may be about to exit. */
  close?(): void;
}
