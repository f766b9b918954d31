// Sends requests that were encoded once, again and again, so that the driver costs little beside what it measures.
import { encodeRequest } from "../../../protocol/codec.ts";
import type { Dialect } from "../../../protocol/dialect.ts";
import { InHeader, OutHeader } from "../../../protocol/layouts/connection.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import type { RequestInput } from "../../../protocol/types.ts";
import type { Dispatcher } from "../../dispatch/dispatcher.ts";
import type { Reply } from "../../dispatch/messages/index.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";
import { LoopbackTransport } from "../../transport/loopback.ts";

const IN = offsetsOf(InHeader);
const ERROR_AT = offsetsOf(OutHeader).error;

export const REQUEST_BODY = InHeader.baseSize;
export const REPLY_BODY = OutHeader.baseSize;

/** Takes what is needed from a successful reply, which is valid only during the call. */
export type Take = (reply: Reply) => number;

const takeNothing: Take = () => 0;

export interface Encoded {
  readonly operation: string;
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly take: Take;
  readonly sent: { count: number };
}

/** Carries one request at a time. */
export class Wire {
  readonly #transport: LoopbackTransport;
  readonly #header: { uid: number; gid: number; pid: number };
  readonly #dialect: Dialect | undefined;
  readonly #sent = new Map<string, { count: number }>();
  #unique = 0;
  #take = takeNothing;
  #result: number | undefined;
  #resolve: ((result: number) => void) | undefined;

  constructor(dispatcher: Dispatcher, dialect: Dialect | undefined) {
    const { uid, gid } = dispatcher.session.settings;
    this.#header = { uid, gid, pid: process.pid };
    this.#dialect = dialect;
    this.#transport = new LoopbackTransport(dispatcher, (reply) => this.#receive(reply));
  }

  /** Requests so far, by name. */
  get counts(): Record<string, number> {
    return Object.fromEntries([...this.#sent].map(([operation, { count }]) => [operation, count]));
  }

  encode(request: RequestInput, take = takeNothing): Encoded {
    const { operation } = request;
    const bytes = Buffer.from(encodeRequest({ ...this.#header, ...request }, this.#dialect));
    const sent = this.#sent.get(operation) ?? { count: 0 };
    this.#sent.set(operation, sent);
    return { operation, bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length), take, sent };
  }

  /** For a request that gets no reply. */
  post({ bytes, view, sent }: Encoded): void {
    this.#unique = (this.#unique + 2) & 0x3fffffff;
    view.setUint32(IN.unique, this.#unique + 2, true);
    sent.count++;
    this.#transport.submit(bytes);
  }

  /** What `take` returns, or a negative errno. */
  send(request: Encoded): Awaitable<number> {
    this.#take = request.take;
    this.#result = undefined;
    this.post(request);
    return this.#result ?? this.#later();
  }

  #later(): Promise<number> {
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  #receive(reply: Reply): undefined {
    this.#result = reply.bytes.readInt32LE(ERROR_AT) || this.#take(reply);
    this.#resolve?.(this.#result);
    this.#resolve = undefined;
  }
}
