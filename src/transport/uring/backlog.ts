// A request that finds no free entry waits in its queue's backlog until some reply is committed there. New entries do
// not fetch it, so behind handlers that never answer it would wait for ever. Only a further request from the queue's
// CPU gives something to commit, and the kernel sends none by itself: it refuses to `retrieve` from a directory.
import { Worker } from "node:worker_threads";
import { Errno } from "../../../protocol/errno.ts";
import { onCpu } from "../../sys/process/scheduler.ts";

/** Most bursts clear by themselves within this time. */
const PATIENCE_MILLISECONDS = 20;

/** A thread that calls statfs on the mount, each call being one nudge, for as long as it is told to try again. */
const NUDGER = `
  const fs = process.getBuiltinModule("fs");
  const { mountpoint, tid } = process.getBuiltinModule("worker_threads").workerData;
  Atomics.store(tid, 0, Number(fs.readlinkSync("/proc/thread-self").split("/").pop()));
  for (let again = true; again; ) {
    try {
      again = !fs.statfsSync(Buffer.from(mountpoint));
    } catch (error) {
      again = error.code === "EAGAIN";
    }
  }`;

export interface BacklogOptions {
  /** The mount's directory. @throws if it has none that this process can reach. */
  locate(): Uint8Array;
  onFailure(error: Error): void;
}

/** Counts the entries of one queue, and empties its backlog when it may have one. */
export class Backlog {
  /** All the queue's entries, and those whose request is not answered yet. */
  entries = 0;
  busy = 0;
  readonly #cpu: number;
  readonly #spare: number;
  readonly #options: BacklogOptions;
  readonly #tid = new Int32Array(new SharedArrayBuffer(4));
  /** The entries that there were when the backlog was last empty. A new one needs at least that many to be busy. */
  #threshold: number;
  #timer: NodeJS.Timeout | undefined;
  #nudging = false;
  #idleNudges = 0;

  /** The queue starts with `spare` entries, and grows to keep that many free. */
  constructor(cpu: number, spare: number, options: BacklogOptions) {
    this.#cpu = cpu;
    this.#spare = spare;
    this.#threshold = spare;
    this.#options = options;
  }

  /** Call when a request is left waiting. */
  check(): void {
    if (this.busy >= this.#threshold && !this.#nudging) this.#timer ??= setTimeout(this.#nudge, PATIENCE_MILLISECONDS);
  }

  isNudge(pid: number): boolean {
    return this.#nudging && pid !== 0 && pid === Atomics.load(this.#tid, 0);
  }

  /** The errno to answer a nudge with. Each takes up one more entry while there is a backlog, so the queue grows. */
  answerNudge(): number {
    this.#idleNudges = this.entries > this.#threshold ? 0 : this.#idleNudges + 1;
    this.#threshold = this.entries;
    return this.#idleNudges < 2 * this.#spare ? Errno.EAGAIN : Errno.ECANCELED;
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#threshold = Infinity;
  }

  readonly #nudge = (): void => {
    this.#timer = undefined;
    if (this.busy < this.#threshold) return;
    this.#threshold = this.entries;
    this.#idleNudges = 0;
    try {
      const workerData = { mountpoint: this.#options.locate(), tid: this.#tid };
      // A thread starts with the affinity of the one that makes it.
      onCpu(this.#cpu, () => {
        new Worker(NUDGER, { eval: true, execArgv: [], workerData })
          .on("error", this.#options.onFailure)
          .on("exit", () => {
            this.#nudging = false;
            this.check();
          });
      });
      this.#nudging = true;
    } catch (error) {
      this.#options.onFailure(error as Error);
    }
  };
}
