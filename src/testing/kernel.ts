import { errnoName } from "../../protocol/errno.ts";
import type { Operation, RequestInput, SuccessfulReply } from "../../protocol/types.ts";
import { Dispatcher } from "../dispatch/dispatcher.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { type Answer, Peer, type Sendable } from "../transport/peer.ts";
import { CallError, summaryOf } from "./errors.ts";
import { Faults } from "./faults.ts";
import { InodeCache } from "./inodes.ts";
import type { CallerOptions, ConnectOptions } from "./options.ts";

/** The kernel stops sending these after one ENOSYS. */
const DECLINABLE: ReadonlySet<Operation> = new Set([
  ...(["CREATE", "LINK", "RENAME2", "FLUSH", "FSYNC", "FSYNCDIR", "ACCESS", "FALLOCATE"] as const),
  ...(["GETXATTR", "SETXATTR", "LISTXATTR", "REMOVEXATTR"] as const),
]);

/** Shorter than the five seconds that test runners allow, so that the clearer message wins. */
const DEFAULT_TIMEOUT = 4;

/** What all the calls on one connection share. */
export class Kernel {
  readonly dispatcher: Dispatcher;
  readonly inodes: InodeCache;
  /** Seconds. */
  readonly timeout: number;
  readonly checksPermissions: boolean;
  readonly openFiles = new Set<{ readonly path: string }>();
  readonly #peer: Peer;
  readonly #faults = new Faults();
  readonly #declined = new Set<Operation>();
  /** Fails each request in progress. */
  readonly #waiting = new Set<() => void>();
  #closed = false;

  constructor(filesystem: Filesystem, options: ConnectOptions) {
    const { timeout = DEFAULT_TIMEOUT, allowOther, defaultPermissions, maxWrite } = options;
    this.timeout = timeout;
    this.checksPermissions = options.defaultPermissions ?? true;
    const faults = this.#faults;
    this.dispatcher = new Dispatcher(filesystem, {
      allowOther,
      defaultPermissions,
      maxWrite,
      observers: [faults],
      onError: faults.onError,
    });
    this.#peer = new Peer(this.dispatcher);
    this.inodes = new InodeCache(({ id, lookups }) => {
      if (!this.#closed) this.#peer.request({ operation: "FORGET", nodeid: id, body: { nlookup: lookups } });
    });
  }

  get maxWrite(): number {
    return this.dispatcher.session.settings.maxWrite;
  }

  async start(): Promise<void> {
    await this.#inTime("INIT", Promise.all([this.#peer.init(), this.dispatcher.ready]));
  }

  /** Resolves with the reply, failed or not. */
  async request<Name extends Operation>(input: Sendable<Name>, caller: CallerOptions): Promise<Answer<Name>> {
    const { operation } = input;
    if (this.#closed) throw new CallError("ENOTCONN", "the client is closed");
    const { settings } = this.dispatcher.session;
    const { uid = settings.uid, gid = settings.gid, signal } = caller;
    if (signal?.aborted) throw new CallError("EINTR", `interrupted before ${operation} was sent`);
    const unique = BigInt((input as RequestInput).unique ?? this.#peer.nextUnique());
    const interrupt = () => this.#peer.interrupt(unique);
    signal?.addEventListener("abort", interrupt);
    try {
      const reply = this.#peer.request<Name>({ uid, gid, pid: process.pid, ...input, unique });
      return await this.#inTime(operation, reply, () => {
        this.#peer.abandon(unique);
        interrupt();
      });
    } finally {
      signal?.removeEventListener("abort", interrupt);
    }
  }

  /** Resolves with the reply if it is a success. */
  async send<Name extends Operation>(input: Sendable<Name>, caller: CallerOptions): Promise<SuccessfulReply<Name>> {
    const { operation } = input;
    const notImplemented = () => new CallError("ENOSYS", `the filesystem does not implement ${operation}`, operation);
    if (this.#declined.has(operation) && !this.#closed) throw notImplemented();
    const reply: { unique: bigint; errno?: number | undefined } | undefined = await this.request(input, caller);
    if (reply?.errno === undefined) return reply as SuccessfulReply<Name>;
    const code = errnoName(reply.errno) ?? "EIO";
    if (code !== "ENOSYS")
      throw new CallError(code, `${operation} failed`, operation, this.#faults.takeCause(reply.unique));
    if (DECLINABLE.has(operation)) this.#declined.add(operation);
    throw notImplemented();
  }

  /** Waits for the `forget` and `release` handlers that are still running. */
  async settle(): Promise<void> {
    await this.#inTime("FORGET", Promise.all(this.dispatcher.session.chores));
  }

  /** Ends the connection. Rejects if a handler failed where no caller could see it. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    for (const fail of this.#waiting) fail();
    // The dispatcher gives stuck handlers some time of its own.
    const grace = this.dispatcher.stats().pending > 0 ? 2 : 0;
    await this.#inTime("DESTROY", this.dispatcher.close(), undefined, grace);
    const [first, ...others] = this.#faults.unseen;
    if (!first) return;
    const more = others.length > 0 ? `, and ${others.length} more` : "";
    throw new Error(`${first.operation} failed where no caller could see it (${summaryOf(first.error)})${more}`, {
      cause: first.error,
    });
  }

  #inTime<Result>(operation: Operation, work: Promise<Result>, giveUp?: () => void, grace = 0): Promise<Result> {
    return new Promise((resolve, reject) => {
      const finish = () => {
        clearTimeout(timer);
        this.#waiting.delete(disconnect);
      };
      const fail = (error: CallError) => {
        finish();
        giveUp?.();
        reject(error);
      };
      const disconnect = () => fail(new CallError("ENOTCONN", `the client was closed during ${operation}`));
      const expire = () => {
        const what = operation === "DESTROY" ? "RELEASE or DESTROY" : operation;
        fail(new CallError("ETIMEDOUT", `the handler of ${what} did not settle in ${this.timeout} s`, operation));
      };
      const timer = setTimeout(expire, (this.timeout + grace) * 1000);
      this.#waiting.add(disconnect);
      work.then(resolve, reject).finally(finish);
    });
  }
}
