import { Opcode } from "../../protocol/constants.ts";
import { Errno } from "../../protocol/errno.ts";
import { requestInfo } from "../../protocol/messages.ts";
import type { Reply } from "../dispatch/messages/index.ts";
import type { Exchange, Observer } from "../dispatch/observers/index.ts";
import { uniqueOf } from "../transport/peer.ts";

/** What a request's buffer is filled with once it is answered. */
export const SCRIBBLE = 0xdb;

const LENDS_ITS_BUFFER: ReadonlySet<number> = new Set([Opcode.WRITE, Opcode.SETXATTR, Opcode.IOCTL]);

interface Report {
  readonly error: unknown;
  readonly operation: string;
}

/** Brings out the faults that a mount hides: buffers kept too long, and errors that the wire cannot carry. */
export class Faults implements Observer {
  /** Errors that no reply accounts for, such as those of `release`. */
  readonly unseen: Report[] = [];
  readonly #causes = new Map<bigint, unknown>();
  readonly #lent = new Map<Exchange, Buffer>();

  readonly onError = (error: unknown, operation: string): void => {
    this.unseen.push({ error, operation });
  };

  received(exchange: Exchange, request: { whole(): Buffer }): void {
    if (LENDS_ITS_BUFFER.has(exchange.opcode)) this.#lent.set(exchange, request.whole());
  }

  answered(exchange: Exchange, error: number, reply: Reply): void {
    this.#lent.get(exchange)?.fill(SCRIBBLE);
    this.#lent.delete(exchange);
    // The dispatcher reports an error just before the reply that it causes.
    const mayHaveCause = error === Errno.EIO || error === Errno.EINVAL;
    if (mayHaveCause && this.unseen.at(-1)?.operation === requestInfo(exchange.opcode)?.name) {
      this.#causes.set(uniqueOf(reply), this.unseen.pop()?.error);
    }
  }

  takeCause(unique: bigint): unknown {
    const cause = this.#causes.get(unique);
    this.#causes.delete(unique);
    return cause;
  }
}
