import { Errno } from "../../../protocol/errno.ts";
import type { Agreement } from "../../dispatch/connection/index.ts";
import { type MountStats, NO_STATS, safeReporter } from "../../dispatch/observers/index.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Notify } from "../../filesystem/notify.ts";
import type { ErrorHandler } from "../../options/index.ts";
import type { Server } from "../serving/index.ts";
import { type Command, type FromServer, type Setup, type ToServer, unpackError } from "./messages.ts";
import { notifyThrough } from "./notify-through.ts";

/** How a thread or process ended. */
export interface Exit {
  readonly cause: Error;
  readonly signal?: NodeJS.Signals | null | undefined;
}

/** The thread or process that a server runs in. */
export interface Endpoint {
  /** For messages, such as "the worker". */
  readonly name: string;
  readonly exited: Promise<Exit>;
  listen(listener: (message: FromServer) => void): void;
  post(message: ToServer): void;
  /** Makes descriptors available on the other side, and returns what to call them there. */
  share(descriptors: readonly number[]): number[];
  /** The owner has begun to end the mount. `stopped` settles once the server has let go of the descriptors. */
  disconnecting?(stopped: Promise<unknown>): void;
  /** The figures of this moment, where they can be had without the event loop. */
  stats?(): MountStats | undefined;
  kill(): void;
}

/** Stands for a server in another thread or process. */
export class RemoteServer implements Server {
  readonly exited: Promise<Exit>;
  /** What the server said when it had loaded. */
  loaded: unknown;
  /** The server has got past the requests that it inherited. */
  healthy = false;
  readonly #endpoint: Endpoint;
  readonly #awaited = new Map<number, { resolve(value: unknown): void; reject(error: unknown): void }>();
  readonly #report: ErrorHandler;
  readonly #print: (line: string) => void;
  #lastId = 0;
  #lastStats = NO_STATS;
  #onEnd: ((error: number) => void) | undefined;
  #hasExited = false;
  /** From `start` until we end the server ourselves, an exit ends the mount. */
  #indispensable = false;

  /** Resolves once the backend is loaded. */
  static async load(endpoint: Endpoint, setup: Setup): Promise<RemoteServer> {
    const { onError, debug, ...options } = setup.options;
    const server = new RemoteServer(
      endpoint,
      safeReporter(onError),
      typeof debug === "function" ? debug : console.error,
    );
    try {
      server.loaded = await server.ask({
        name: "load",
        setup: { ...setup, options: { ...options, debug: Boolean(debug) } },
      });
    } catch (error) {
      await server.kill();
      throw error;
    }
    return server;
  }

  private constructor(endpoint: Endpoint, report: ErrorHandler, print: (line: string) => void) {
    this.#endpoint = endpoint;
    this.#report = report;
    this.#print = print;
    endpoint.listen((message) => this.#receive(message));
    this.exited = endpoint.exited.then((exit) => {
      this.#onExit(exit.cause);
      return exit;
    });
  }

  readonly notify: Notify = notifyThrough((method, argument) =>
    this.ask({ name: "notify", method, argument }).catch((error: unknown) => {
      if (!this.#hasExited) throw error;
    }),
  );

  start(device: number, onEnd: (error: number) => void, agreed?: Agreement): Promise<Agreement> {
    this.#indispensable = true;
    return this.startReplaceable([device], onEnd, agreed);
  }

  /** As `start`, for an owner that watches `exited` itself. */
  async startReplaceable(
    descriptors: readonly number[],
    onEnd: (error: number) => void,
    agreed: Agreement | undefined,
  ): Promise<Agreement> {
    this.#onEnd = onEnd;
    return (await this.ask({ name: "start", descriptors: this.#endpoint.share(descriptors), agreed })) as Agreement;
  }

  stats(): MountStats {
    if (!this.#hasExited) this.#lastStats = this.#endpoint.stats?.() ?? this.#lastStats;
    return this.#lastStats;
  }

  disconnect(): void {
    this.#onEnd = undefined;
    const stopped = this.ask({ name: "disconnect" }).catch(() => {});
    this.#endpoint.disconnecting?.(stopped);
  }

  async finish(): Promise<void> {
    // A server that has died was reported then.
    await this.ask({ name: "finish" }).catch(() => {});
    this.stats();
    await this.kill();
  }

  async kill(): Promise<void> {
    this.#indispensable = false;
    this.#endpoint.kill();
    await this.exited;
  }

  ask(command: Command): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#hasExited) throw errno("ENOTCONN", `${this.#endpoint.name} has ended`);
      const id = ++this.#lastId;
      this.#endpoint.post({ ...command, id });
      this.#awaited.set(id, { resolve, reject });
    });
  }

  #receive(message: FromServer): void {
    if (message.kind === "report") this.#report(unpackError(message.error), message.operation);
    else if (message.kind === "debug") this.#print(message.line);
    else if (message.kind === "end") this.#onEnd?.(message.errno);
    else if (message.kind === "stats") this.#lastStats = message.stats;
    else if (message.kind === "healthy") this.healthy = true;
    else {
      const awaited = this.#awaited.get(message.id);
      this.#awaited.delete(message.id);
      if (message.kind === "result") awaited?.resolve(message.value);
      else awaited?.reject(unpackError(message.error));
    }
  }

  #onExit(cause: Error): void {
    this.#hasExited = true;
    if (this.#indispensable) this.#report(cause, this.#endpoint.name);
    for (const { reject } of this.#awaited.values()) reject(cause);
    this.#awaited.clear();
    if (this.#indispensable) this.#onEnd?.(Errno.ECONNABORTED);
  }
}
