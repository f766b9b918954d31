import { isMainThread, type Worker } from "node:worker_threads";
import { isBundled, UNBUNDLE } from "../../sys/installation.ts";
import { enterIdleClass, hasUsualPolicy, idlePolicy, leaveIdleClass, moveToCpu } from "../../sys/process/scheduler.ts";
import { threadId } from "../../sys/process/threads.ts";
import { startWorker } from "../../sys/workers.ts";
import type { IdleTurns } from "./handoff.ts";

/** The words that a serving thread shares with its rescuer. */
export const Word = {
  /** Grows by one as each turn starts and ends, so it is odd during one. */
  count: 0,
  /** The policy that the current turn set. */
  policy: 1,
  /** A `Rescuer` value. */
  rescuer: 2,
} as const;

export const Rescuer = { absent: 0, watching: 1, asleep: 2 } as const;

export interface RescuerSetup {
  readonly tid: number;
  readonly words: Int32Array;
}

const NEEDED = isMainThread
  ? "it needs root, CAP_SYS_NICE or a raised RLIMIT_NICE"
  : "in a worker thread it needs a raised RLIMIT_NICE (ulimit -e 20)";

/** This thread's turns in the idle class, with another thread on watch to end any that lasts. */
export class WatchedTurns implements IdleTurns {
  readonly #words = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Word).length));
  readonly #rescuer: Worker;

  /** Undefined, after a word to `onUnavailable`, where the thread could not get its priority back. */
  static ifPermitted(onUnavailable: (reason: string) => void): WatchedTurns | undefined {
    const giveUp = (cause: string) => onUnavailable(`the handoff is off: ${cause}`);
    if (isBundled(import.meta.url)) giveUp(`its watching thread is not in the bundle. ${UNBUNDLE}`);
    else if (idlePolicy() === undefined) giveUp(NEEDED);
    else return new WatchedTurns(giveUp);
  }

  private constructor(giveUp: (cause: string) => void) {
    const workerData: RescuerSetup = { tid: threadId(), words: this.#words };
    this.#rescuer = startWorker("./rescuer-main", import.meta.url, { workerData });
    this.#rescuer.on("error", ({ message }) => {
      Atomics.store(this.#words, Word.rescuer, Rescuer.absent);
      giveUp(`its watching thread failed (${message})`);
    });
    this.#rescuer.unref();
  }

  enter(cpu: number | undefined): boolean {
    const words = this.#words;
    // Asked for each turn, since a program may drop its privileges at any time.
    const policy = Atomics.load(words, Word.rescuer) === Rescuer.absent ? undefined : idlePolicy();
    if (policy === undefined) return false;
    if (cpu !== undefined && hasUsualPolicy()) moveToCpu(cpu);
    Atomics.store(words, Word.policy, policy);
    Atomics.add(words, Word.count, 1);
    if (Atomics.compareExchange(words, Word.rescuer, Rescuer.asleep, Rescuer.watching) === Rescuer.asleep)
      Atomics.notify(words, Word.rescuer);
    if (enterIdleClass(policy)) return true;
    Atomics.add(words, Word.count, 1);
    return false;
  }

  leave(): void {
    leaveIdleClass(0, Atomics.load(this.#words, Word.policy));
    Atomics.add(this.#words, Word.count, 1);
  }

  close(): void {
    Atomics.store(this.#words, Word.rescuer, Rescuer.absent);
    this.#rescuer.terminate();
  }
}
