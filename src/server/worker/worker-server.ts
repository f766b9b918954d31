import { closeSync } from "node:fs";
import { extname } from "node:path";
import { MessageChannel, receiveMessageOnPort, Worker } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import { safeReporter } from "../../dispatch/error-report.ts";
import { checkData, checkTarget } from "../../dispatch/notify-targets.ts";
import type { Stats } from "../../dispatch/statistics.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Notify } from "../../filesystem/notify.ts";
import { duplicate } from "../../sys/descriptors.ts";
import type { MountOptions } from "../options.ts";
import type { Server } from "../server.ts";
import { type Command, type FromWorker, unpackError, type WorkerSetup } from "./messages.ts";

/** A worker that is busy for longer gives the figures that it gave last. */
const STATS_MILLISECONDS = 1000;

function startThread(workerData: WorkerSetup): Worker {
  const extension = extname(import.meta.url);
  const entry = new URL(`./thread${extension}`, import.meta.url);
  // Node cannot track descriptors that are opened or closed through FFI.
  // It refuses some of the parent's flags in a worker, such as those of `node --eval`.
  const options = { workerData, transferList: [workerData.statsPort], execArgv: [], trackUnmanagedFds: false };
  if (extension !== ".ts") return new Worker(entry, options);
  const loaders = ["tsx/cjs/api", "tsx/esm/api"].map((api) => import.meta.resolve(api));
  const script = `(async () => {
    for (const api of ${JSON.stringify(loaders)}) (await import(api)).register();
    await import(${JSON.stringify(entry)});
  })()`;
  return new Worker(script, { ...options, eval: true });
}

/** Serves a module's filesystem in a worker thread. */
export class WorkerServer implements Server {
  readonly #worker: Worker;
  readonly #statsChannel = new MessageChannel();
  readonly #statsReady = new Int32Array(new SharedArrayBuffer(4));
  readonly #disconnected = new Int32Array(new SharedArrayBuffer(4));
  readonly #awaited = new Map<number, { resolve(value: unknown): void; reject(error: unknown): void }>();
  #lastId = 0;
  #lastStats: Stats = { requests: 0, errors: 0, pending: 0, inodes: 0, handles: 0, operations: {} };
  /** The worker's own descriptor, as it may go on using it for a moment after the mount's is closed. */
  #device: number | undefined;
  #onEnd: ((error: number) => void) | undefined;
  #exited = false;
  /** From `start` until we end the worker ourselves, an exit is a death to report. */
  #serving = false;

  /** Resolves once the module is loaded. */
  static async load(
    module: string,
    moduleOptions: WorkerSetup["moduleOptions"],
    options: MountOptions,
  ): Promise<WorkerServer> {
    const server = new WorkerServer(module, moduleOptions, options);
    try {
      await server.#ask({ name: "load" });
    } catch (error) {
      await server.#worker.terminate();
      throw error;
    }
    return server;
  }

  private constructor(
    module: string,
    moduleOptions: WorkerSetup["moduleOptions"],
    { onError, debug, ...options }: MountOptions,
  ) {
    const report = safeReporter(onError);
    const print = typeof debug === "function" ? debug : console.error;
    let cause: unknown;
    this.#worker = startThread({
      module,
      moduleOptions,
      options: { ...options, debug: Boolean(debug) },
      statsPort: this.#statsChannel.port2,
      statsReady: this.#statsReady,
      disconnected: this.#disconnected,
    });
    this.#worker.on("message", (message: FromWorker) => {
      if (message.kind === "report") report(unpackError(message.error), message.operation);
      else if (message.kind === "debug") print(message.line);
      else if (message.kind === "end") this.#onEnd?.(message.errno);
      else this.#settle(message);
    });
    this.#worker.on("error", (error) => {
      cause = error;
    });
    this.#worker.on("exit", (status) => {
      cause ??= new Error(`the worker for ${module} exited with status ${status}`);
      if (this.#serving) report(cause, "the worker");
      this.#onExit(cause);
    });
  }

  readonly notify: Notify = {
    invalidate: (path) => this.#notify("invalidate", path),
    invalidateInode: (file) => this.#notify("invalidateInode", file),
    invalidateEntry: (entry) => this.#notify("invalidateEntry", entry),
    delete: (entry) => this.#notify("delete", entry),
    // A view would be cloned together with all the memory behind it.
    store: async (file) => this.#notify("store", { ...file, data: new Uint8Array(checkData(checkTarget(file).data)) }),
    retrieve: async (file) => Buffer.from((await this.#notify<Uint8Array | undefined>("retrieve", file)) ?? []),
    wakePoll: (pollHandle) => this.#notify("wakePoll", pollHandle),
    nextEpoch: () => this.#notify("nextEpoch", undefined),
    prune: async (inodes) => this.#notify("prune", [...inodes]),
  };

  async start(device: number, onEnd: (error: number) => void): Promise<void> {
    this.#device = duplicate(device);
    this.#onEnd = onEnd;
    this.#serving = true;
    await this.#ask({ name: "start", device: this.#device });
  }

  stats(): Stats {
    if (this.#exited) return this.#lastStats;
    const { port1 } = this.#statsChannel;
    Atomics.store(this.#statsReady, 0, 0);
    port1.postMessage(null);
    Atomics.wait(this.#statsReady, 0, 0, STATS_MILLISECONDS);
    for (let reply = receiveMessageOnPort(port1); reply; reply = receiveMessageOnPort(port1))
      this.#lastStats = reply.message;
    return this.#lastStats;
  }

  disconnect(): void {
    this.#onEnd = undefined;
    Atomics.store(this.#disconnected, 0, 1);
    this.#ask({ name: "disconnect" }).then(
      () => this.#closeDevice(),
      () => {},
    );
  }

  async finish(): Promise<void> {
    // A worker that has died was reported then.
    await this.#ask({ name: "finish" }).catch(() => {});
    this.stats();
    this.#serving = false;
    await this.#worker.terminate();
  }

  async #notify<Result = void>(method: keyof Notify, argument: unknown): Promise<Result> {
    const result = this.#ask({ name: "notify", method, argument }).catch((error: unknown) => {
      if (!this.#exited) throw error;
    });
    return (await result) as Result;
  }

  #ask(command: Command): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#exited) throw errno("ENOTCONN", "the worker has ended");
      const id = ++this.#lastId;
      this.#worker.postMessage({ ...command, id });
      this.#awaited.set(id, { resolve, reject });
    });
  }

  #settle(message: Extract<FromWorker, { id: number }>): void {
    const awaited = this.#awaited.get(message.id);
    this.#awaited.delete(message.id);
    if (message.kind === "result") awaited?.resolve(message.value);
    else awaited?.reject(unpackError(message.error));
  }

  #onExit(cause: unknown): void {
    this.#exited = true;
    this.#closeDevice();
    this.#statsChannel.port1.close();
    for (const { reject } of this.#awaited.values()) reject(cause);
    this.#awaited.clear();
    this.#onEnd?.(Errno.ECONNABORTED);
  }

  #closeDevice(): void {
    if (this.#device !== undefined) closeSync(this.#device);
    this.#device = undefined;
  }
}
