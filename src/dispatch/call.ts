import { performance } from "node:perf_hooks";
import { Opcode } from "../../protocol/constants.ts";
import { Errno, errnoName } from "../../protocol/errno.ts";
import { ProtocolError } from "../../protocol/errors.ts";
import { requestInfo } from "../../protocol/messages.ts";
import { type Awaitable, isPromiseLike } from "../filesystem/awaitable.ts";
import { errnoOf } from "../filesystem/errors.ts";
import type { Channel, Message } from "./messages/index.ts";
import type { Exchange } from "./observers/index.ts";
import { RequestCaller } from "./pending/index.ts";
import type { Session } from "./session.ts";

/** Decodes one kind of request, calls its handler, and sees to the reply. What it throws fails the request. */
export type Operation = (call: Call, message: Message) => void;

/** Turns what a handler returned into the reply. */
export type Responder<Result> = (call: Call, result: Result) => void;

/** For these the kernel reads ENOSYS as success, now and for the rest of the mount. */
const ENOSYS_MEANS_SUCCESS: ReadonlySet<number> = new Set([
  Opcode.OPEN,
  Opcode.OPENDIR,
  Opcode.FLUSH,
  Opcode.FSYNC,
  Opcode.FSYNCDIR,
  Opcode.ACCESS,
]);

/** Errors of a reply's write that only mean that nobody waits for it any more. */
const NOBODY_WAITS: ReadonlySet<number> = new Set([Errno.ENOENT, Errno.ENODEV, Errno.ECONNABORTED, Errno.ENOTCONN]);

/** One request on its way to exactly one reply. Class fields and `#` members would add a call to making each one. */
export class Call implements Exchange {
  declare readonly session: Session;
  declare readonly channel: Channel;
  declare readonly opcode: number;
  declare readonly inode: number;
  declare private readonly uniqueLow: number;
  declare private readonly uniqueHigh: number;
  declare caller: RequestCaller;
  declare receivedAt: number;
  declare answeredAt: number;
  /** True once nothing more may be sent. */
  declare answered: boolean;
  /** Gives back memory that the handler was using. */
  declare onSettled: (() => void) | undefined;

  constructor(
    session: Session,
    channel: Channel,
    opcode: number,
    inode: number,
    uniqueLow: number,
    uniqueHigh: number,
    caller: RequestCaller,
  ) {
    this.session = session;
    this.channel = channel;
    this.opcode = opcode;
    this.inode = inode;
    this.uniqueLow = uniqueLow;
    this.uniqueHigh = uniqueHigh;
    this.caller = caller;
    this.receivedAt = 0;
    this.answeredAt = 0;
    this.answered = false;
    this.onSettled = undefined;
  }

  get id(): number | bigint {
    return requestId(this.uniqueLow, this.uniqueHigh);
  }

  get name(): string {
    return requestInfo(this.opcode)?.name ?? `opcode ${this.opcode}`;
  }

  /** Replies with a handler's result: now, or when its promise settles. */
  answer<Result>(result: Awaitable<Result>, respond: Responder<Result>): void {
    if (isPromiseLike(result)) this.respondLater(result, respond);
    else respond(this, result);
  }

  /** As `answer`, for a handler that was given a view of the request. */
  answerHolding<Result>(message: Message, result: Awaitable<Result>, respond: Responder<Result>): void {
    if (isPromiseLike(result)) {
      this.onSettled = this.channel.hold(message.length);
      this.respondLater(result, respond);
    } else {
      respond(this, result);
    }
  }

  /** Sends the `bodyLength` bytes in the session's reply writer, then the payload. Returns whether they arrived. */
  send(bodyLength: number, payload?: readonly Uint8Array[]): boolean {
    return this.conclude(0, bodyLength, payload);
  }

  fail(error: number): void {
    this.conclude(error, 0, undefined);
  }

  /** Fails with the errno that a thrown value stands for. */
  failWith(thrown: unknown): void {
    let error: number | undefined;
    let fallback: number = Errno.EIO;
    try {
      error = errnoOf(thrown);
      if (RequestCaller.isAborted(this.caller) && (thrown as Error | undefined)?.name === "AbortError")
        error ??= Errno.EINTR;
      if (thrown instanceof ProtocolError) fallback = Errno.EINVAL;
    } catch {
      // A value that throws when it is looked at stands for no errno.
    }
    if (error === undefined) this.session.report(thrown, this.name);
    else if (error === Errno.ENOSYS && ENOSYS_MEANS_SUCCESS.has(this.opcode)) error = Errno.EOPNOTSUPP;
    this.fail(error ?? fallback);
  }

  settled(): void {
    const onSettled = this.onSettled;
    this.onSettled = undefined;
    onSettled?.();
  }

  /** `await` settles once, whatever a result's own `then` does. */
  private async respondLater<Result>(result: PromiseLike<Result>, respond: Responder<Result>): Promise<void> {
    const { pending, settings } = this.session;
    pending.add(this);
    settings.ownProcess?.mayBeWaiting?.(this.caller.pid);
    try {
      respond(this, await result);
    } catch (error) {
      this.failWith(error);
    }
    pending.delete(this);
    this.settled();
  }

  private conclude(error: number, bodyLength: number, payload: readonly Uint8Array[] | undefined): boolean {
    if (this.answered) return false;
    this.answered = true;
    const { reply, observers } = this.session;
    // The write may run the client, whose time is not the request's.
    if (observers.length > 0) this.answeredAt = performance.now();
    const failure = this.write(error, bodyLength, payload);
    // A write can fail before the kernel finds the request, whose caller would then wait for ever.
    if (failure !== 0 && error === 0 && !NOBODY_WAITS.has(failure)) {
      error = Errno.EIO;
      this.write(error, 0, undefined);
    }
    for (const observer of observers) {
      try {
        observer.answered(this, error, reply);
      } catch (thrown) {
        this.session.report(thrown, "an observer");
      }
    }
    reply.payload = undefined;
    return failure === 0;
  }

  /** Returns 0, or the errno of the failure. */
  private write(error: number, bodyLength: number, payload: readonly Uint8Array[] | undefined): number {
    const { reply, report } = this.session;
    try {
      reply.seal(this.uniqueLow, this.uniqueHigh, error, bodyLength, payload);
      const failure = this.channel.send(reply);
      if (failure !== 0 && !NOBODY_WAITS.has(failure)) {
        report(new Error(`the kernel refused the reply with ${errnoName(failure) ?? failure}`), this.name);
      }
      return failure;
    } catch (thrown) {
      report(thrown, this.name);
      return Errno.EIO;
    }
  }
}

/** A request's id as a map key: exact, and a bigint only where it has to be. */
export function requestId(low: number, high: number): number | bigint {
  return high === 0 ? low : (BigInt(high) << 32n) | BigInt(low);
}

/** The reply of an operation that has no result. */
export const sendDone: Responder<unknown> = (call) => {
  call.send(0);
};

/** For work that sends the reply itself, as its last step. */
export const alreadySent: Responder<void> = () => {};
