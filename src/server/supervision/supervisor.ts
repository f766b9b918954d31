import { closeSync, openSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import { type MountStats, mergeStats, NO_STATS, NOTICE, safeReporter } from "../../dispatch/observers/index.ts";
import { errnoOf, messageOf } from "../../filesystem/errors.ts";
import type { ErrorHandler } from "../../options/index.ts";
import { nodeArgumentsFor } from "../../sys/runtime.ts";
import { type Exit, notifyThrough, processEndpoint, RemoteServer, type Setup } from "../remote/index.ts";
import type { Server } from "../serving/index.ts";
import { ConnectionKeeper } from "./connection-keeper.ts";
import { SourceWatcher } from "./sources.ts";

/** The waits before the restarts of a crash loop. After the last, the mount ends. */
const BACKOFF_MILLISECONDS = [0, 100, 200, 400, 800, 1600];
/** A server that has lived this long was not part of a loop. */
const STABLE_MILLISECONDS = 5000;
/** Programs wait while a server starts, so it may not take for ever. */
const START_MILLISECONDS = 30_000;
/** Longer than a retiring server's own limits, so only one whose event loop is stuck meets it. */
const RETIRE_MILLISECONDS = 65_000;

/** Runs the server as a child process, and has a new one take over the connection when it dies or is replaced. */
export class Supervisor implements Server {
  readonly #setup: Setup;
  readonly #report: ErrorHandler;
  readonly #watcher: SourceWatcher | undefined;
  /** Every server starts here, wherever this process has gone since, and even if the directory has been removed. */
  readonly #directory = openSync(".", OpenFlag.O_PATH);
  readonly #stop = new AbortController();
  /** Every child that has not exited, the ones that are still loading included. */
  readonly #children = new Set<{ kill(): void }>();
  #server!: RemoteServer;
  #keeper: ConnectionKeeper | undefined;
  #onEnd: (error: number) => void = () => {};
  /** Changes of server happen one at a time. */
  #changing: Promise<unknown> = Promise.resolve();
  #earlierStats = NO_STATS;
  #failures = 0;

  /** Resolves once the first server has loaded the backend. */
  static async load(setup: Setup): Promise<Supervisor> {
    const supervisor = new Supervisor(setup);
    supervisor.#server = await supervisor.#launch().catch((error: unknown) => {
      closeSync(supervisor.#directory);
      throw error;
    });
    return supervisor;
  }

  private constructor(setup: Setup) {
    this.#setup = setup;
    this.#report = safeReporter(setup.options.onError);
    this.#watcher = setup.watch
      ? new SourceWatcher(
          () => this.#reload(),
          (error) => this.#notice(`a source is not watched: ${messageOf(error)}`),
        )
      : undefined;
  }

  readonly notify = notifyThrough(async (method, argument) => {
    await this.#changing;
    return this.#server.notify[method](argument as never);
  });

  async start(device: number, onEnd: (error: number) => void): Promise<void> {
    this.#keeper = new ConnectionKeeper(device);
    this.#onEnd = onEnd;
    await this.#handOver(this.#server);
  }

  /** Replaces the server without failing a call. Rejects, and keeps the old one, if the new one does not load. */
  restart(): Promise<void> {
    return this.#change(async () => {
      const next = await this.#launch().catch((error: unknown) => {
        // The old server holds a lock that the new one needs.
        if (errnoOf(error) === Errno.EBUSY || this.#stop.signal.aborted) return undefined;
        throw Object.assign(error as Error, { message: `The old server goes on. ${messageOf(error)}` });
      });
      if (this.#stop.signal.aborted) return;
      const old = this.#server;
      await inTime(old, old.ask({ name: "retire" }), RETIRE_MILLISECONDS).catch(() => {});
      await old.kill();
      this.#failures = 0;
      await this.#replace(next);
      if (this.#failures > BACKOFF_MILLISECONDS.length)
        throw new Error("No new server could take over, so the mount has ended.");
    });
  }

  stats(): MountStats {
    return mergeStats([this.#earlierStats, this.#server.stats()]);
  }

  disconnect(): void {
    this.#stop.abort();
    this.#watcher?.close();
    this.#server.disconnect();
    this.#keeper?.close();
  }

  async finish(): Promise<void> {
    await this.#server.finish();
    for (const child of this.#children) child.kill();
    await this.#changing;
    closeSync(this.#directory);
  }

  #change(work: () => Promise<void>): Promise<void> {
    const done = this.#changing.then(() => (this.#stop.signal.aborted ? undefined : work()));
    this.#changing = done.catch(() => {});
    return done;
  }

  async #launch(): Promise<RemoteServer> {
    const endpoint = processEndpoint(
      "the server",
      nodeArgumentsFor("./server-main", import.meta.url),
      `/proc/self/fd/${this.#directory}`,
    );
    this.#children.add(endpoint);
    endpoint.exited.then(() => this.#children.delete(endpoint));
    return inTime(endpoint, RemoteServer.load(endpoint, this.#setup));
  }

  async #handOver(server: RemoteServer): Promise<void> {
    const keeper = this.#keeper as ConnectionKeeper;
    const started = server.startReplaceable(keeper.handOver(), this.#onEnd, keeper.agreement);
    try {
      keeper.agreement = await inTime(server, started);
    } finally {
      keeper.handedOver();
    }
    if (this.#stop.signal.aborted) return;
    this.#watcher?.follow(server.loaded as string[]);
    const startedAt = performance.now();
    server.exited.then((exit) => {
      const lived = performance.now() - startedAt;
      this.#change(async () => (server === this.#server ? this.#recover(server, exit, lived) : undefined));
    });
  }

  async #recover({ healthy }: RemoteServer, { cause, signal }: Exit, lived: number): Promise<void> {
    // A server that was killed from outside while it worked is not at fault, however soon that was.
    const blameless = lived >= STABLE_MILLISECONDS || (signal === "SIGKILL" && healthy);
    this.#failures = blameless ? 0 : this.#failures + 1;
    await this.#replace(undefined, cause);
  }

  /** Starts servers until one takes over, or ends the mount. The last one must be gone. */
  async #replace(loaded: RemoteServer | undefined, cause?: unknown): Promise<void> {
    for (let next = loaded; !this.#stop.signal.aborted; next = undefined) {
      const wait = BACKOFF_MILLISECONDS[Math.max(this.#failures - 1, 0)];
      if (wait === undefined) {
        this.#notice(
          `the server failed ${this.#failures} times in a row, so the mount ends. The last time: ${messageOf(cause)}`,
        );
        this.#keeper?.giveUp();
        this.#onEnd(Errno.ECONNABORTED);
        return;
      }
      if (cause !== undefined) this.#notice(`${messageOf(cause)}; starting a new one${wait ? ` in ${wait} ms` : ""}`);
      try {
        if (wait) await sleep(wait, undefined, { signal: this.#stop.signal });
        next ??= await this.#launch();
        this.#stop.signal.throwIfAborted();
        this.#earlierStats = { ...this.stats(), pending: 0, inodes: 0, handles: 0 };
        this.#server = next;
        await this.#handOver(next);
        return;
      } catch (error) {
        await next?.kill();
        cause = error;
        this.#failures++;
      }
    }
  }

  #reload(): void {
    this.restart().then(
      () => this.#stop.signal.aborted || this.#notice("the source has changed, and a new server has taken over"),
      (error: unknown) => {
        if (this.#watcher) this.#watcher.broken = true;
        this.#notice(messageOf(error));
      },
    );
  }

  #notice(message: string): void {
    this.#report(new Error(message), NOTICE);
  }
}

async function inTime<Value>(
  server: { kill(): unknown },
  work: Promise<Value>,
  limit = START_MILLISECONDS,
): Promise<Value> {
  let late = false;
  const timer = setTimeout(() => {
    late = true;
    server.kill();
  }, limit);
  try {
    return await work;
  } catch (error) {
    throw late ? new Error(`the server did not answer within ${limit / 1000} s`) : error;
  } finally {
    clearTimeout(timer);
  }
}
