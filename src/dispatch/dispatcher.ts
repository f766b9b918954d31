import { performance } from "node:perf_hooks";
import { Opcode } from "../../protocol/constants.ts";
import { Errno } from "../../protocol/errno.ts";
import { ProtocolError } from "../../protocol/errors.ts";
import { InHeader } from "../../protocol/layouts/connection.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import { errno } from "../filesystem/errors.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { Call } from "./call.ts";
import type { Agreement } from "./connection/index.ts";
import { type Channel, Message, type Region } from "./messages/index.ts";
import { type MountStats, NO_STATS, Statistics } from "./observers/index.ts";
import { type Route, routesFor, tearDown } from "./operations/index.ts";
import { RequestCaller } from "./pending/index.ts";
import { type DispatcherOptions, Session } from "./session.ts";

const HEADER = offsetsOf(InHeader);
const HEADER_SIZE = InHeader.baseSize;

/** How long handlers have, once the mount has ended and their signals are aborted, before files are released. */
const CLOSING_GRACE_MILLISECONDS = 2000;

/** Takes requests from any transport to a filesystem, and sees that each gets exactly one reply. */
export class Dispatcher {
  readonly session: Session;
  /** Resolves once INIT is answered. Rejects with the cause if it fails. */
  readonly ready: Promise<void>;
  readonly #message = new Message();
  readonly #routes: readonly (Route | undefined)[];
  readonly #statistics: Statistics | undefined;
  #failReady: (error: unknown) => void = () => {};
  #closing: Promise<void> | undefined;

  constructor(filesystem: Filesystem, options: DispatcherOptions = {}) {
    this.#statistics = options.stats === false ? undefined : new Statistics();
    const observers = [...(this.#statistics ? [this.#statistics] : []), ...(options.observers ?? [])];
    this.session = new Session(filesystem, { ...options, observers });
    let routes: (Route | undefined)[] = [];
    this.ready = new Promise((resolve, reject) => {
      this.#failReady = reject;
      routes = routesFor(filesystem, { resolve, reject });
    });
    // Whoever sent INIT also learns of a failure from the reply.
    this.ready.catch(() => {});
    this.#routes = routes;
  }

  /**
   * Serves the request of `length` bytes at `start`. It never throws, and must not be entered from a handler.
   * A transport that has just read the clock passes the time, to save reading it again.
   */
  dispatch(region: Region, start: number, length: number, channel: Channel, now?: number): void {
    const { session } = this;
    if (length < HEADER_SIZE) {
      session.report(
        new ProtocolError(`a request of ${length} bytes is shorter than a header`, undefined, length),
        "a request",
      );
      return;
    }
    const message = this.#message;
    message.open(region, start, length);
    const call = new Call(
      session,
      channel,
      message.headerU32(HEADER.opcode),
      message.u64(HEADER.nodeid - HEADER_SIZE),
      message.headerU32(HEADER.unique),
      message.headerU32(HEADER.unique + 4),
      new RequestCaller(message.headerU32(HEADER.uid), message.headerU32(HEADER.gid), message.headerU32(HEADER.pid)),
    );
    if (session.observers.length > 0) {
      call.receivedAt = now ?? performance.now();
      for (const observer of session.observers) {
        try {
          observer.received(call, message);
        } catch (error) {
          session.report(error, "an observer");
        }
      }
    }
    const waitingBefore = session.pending.started;
    try {
      this.#route(call, message);
    } catch (error) {
      call.failWith(error);
    }
    if (session.pending.started === waitingBefore) call.settled();
  }

  /** Joins a connection whose INIT was answered elsewhere. Rejects with what the filesystem's `init` throws. */
  async adopt(agreement: Agreement): Promise<void> {
    await this.session.initialise(agreement);
    this.session.agreement = agreement;
  }

  stats(): MountStats {
    const { pending, lookups, handles } = this.session;
    const summary = this.#statistics?.summary() ?? NO_STATS;
    return { ...summary, pending: pending.size, inodes: lookups.size, handles: handles.size };
  }

  /** The connection is over: stops the handlers, releases what is open and calls `destroy`. Never rejects. */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  /** Fails the request at `start` without dispatching it. */
  protected refuse({ view }: Region, start: number, channel: Channel, error: number): void {
    const { reply } = this.session;
    const unique = start + HEADER.unique;
    reply.seal(view.getUint32(unique, true), view.getUint32(unique + 4, true), error, 0, undefined);
    channel.send(reply);
  }

  async #close(): Promise<void> {
    const { pending } = this.session;
    this.#failReady(errno("ENOTCONN", "the connection ended before the filesystem was ready"));
    pending.abandon();
    this.session.notifier.close();
    // A release may be writing out data, so it is never left behind.
    await pending.drained(
      CLOSING_GRACE_MILLISECONDS,
      (opcode) => opcode !== Opcode.RELEASE && opcode !== Opcode.DESTROY,
    );
    await tearDown(this.session);
  }

  #route(call: Call, message: Message): void {
    const { session } = this;
    const route = this.#routes[call.opcode];
    if (!route) {
      call.fail(Errno.ENOSYS);
      return;
    }
    call.answered = !route.answered;
    message.expect(route.fixedSize);
    if (this.#closing || session.destroyed) call.fail(Errno.ENOTCONN);
    else if (!session.agreement && call.opcode !== Opcode.INIT) call.fail(Errno.EPROTO);
    else if (route.namesInode && !session.lookups.has(call.inode)) call.fail(Errno.ESTALE);
    else route.serve(call, message);
  }
}
