import { performance } from "node:perf_hooks";
import { decodeNotification, decodeReply, decodeRequest } from "../../../protocol/codec.ts";
import { describeNotification, describeReply, describeRequest } from "../../../protocol/describe.ts";
import { type Dialect, dialectOf } from "../../../protocol/dialect.ts";
import type { Request } from "../../../protocol/types.ts";
import { copyOfReply, type Reply } from "../../dispatch/messages/index.ts";
import type { Exchange, Observer } from "../../dispatch/observers/index.ts";

/** Prints one line for each request, reply and notification. */
export class DebugLog implements Observer {
  readonly #print: (line: string) => void;
  readonly #requests = new WeakMap<Exchange, Request>();
  #dialect: Dialect | undefined;

  constructor(print: (line: string) => void) {
    this.#print = print;
  }

  received(exchange: Exchange, message: { whole(): Buffer }): void {
    this.#line(">", () => {
      const request = decodeRequest(message.whole(), this.#dialect);
      this.#requests.set(exchange, request);
      return describeRequest(request);
    });
  }

  answered(exchange: Exchange, _error: number, sent: Reply): void {
    const request = this.#requests.get(exchange);
    if (!request) return;
    const microseconds = Math.round((performance.now() - exchange.receivedAt) * 1000);
    this.#line("<", () => {
      const reply = decodeReply(copyOfReply(sent), request, this.#dialect);
      if (request.operation === "INIT" && reply.operation === "INIT" && reply.errno === undefined)
        this.#dialect = dialectOf(request, reply);
      return `${describeReply(reply, request)} (${microseconds} µs)`;
    });
  }

  notified(message: Uint8Array): void {
    this.#line("!", () => describeNotification(decodeNotification(message)));
  }

  /** Looking at a message must never stop it from being served. */
  #line(mark: string, describe: () => string): void {
    try {
      this.#print(`${mark} ${describe()}`);
    } catch (error) {
      console.error(`${mark} cannot be shown: ${error}`);
    }
  }
}
