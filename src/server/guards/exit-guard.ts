import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import type { OwnProcess } from "../../dispatch/connection/index.ts";
import type { PendingCalls } from "../../dispatch/pending/index.ts";
import { isBundled } from "../../sys/installation.ts";
import { isOwnThread } from "../../sys/process/threads.ts";
import { letGoOf, nodeArgumentsFor } from "../../sys/runtime.ts";

/** The delay spares a short program the cost of a second process, unless a request of its own is slow. */
const GUARD_DELAY_MILLISECONDS = 250;
const SLOW_MILLISECONDS = 10;

/** Keeps a process that uses its own mount able to die, by starting exit-guard-main.ts when it first needs one. */
export class OwnProcessGuard implements OwnProcess {
  device: number | undefined;
  pending: PendingCalls | undefined;
  readonly #arguments: string[];
  #guard: ChildProcess | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lastStranger = 0;

  constructor(overUring: boolean) {
    this.#arguments = overUring ? ["abort"] : [];
  }

  hasThread(pid: number): boolean {
    return isOwnThread(pid);
  }

  mayBeWaiting(pid: number): void {
    if (this.#timer || pid === this.#lastStranger) return;
    if (isOwnThread(pid)) this.#guardSoon(performance.now() + GUARD_DELAY_MILLISECONDS);
    else this.#lastStranger = pid;
  }

  willWaitOnClose(): void {
    if (this.#guard || this.device === undefined || isBundled(import.meta.url)) return;
    const self = openSync("/proc/self", "r");
    // Detached, so that a signal to the whole process group spares it.
    this.#guard = spawn(
      process.execPath,
      [...nodeArgumentsFor("./exit-guard-main", import.meta.url), ...this.#arguments],
      {
        stdio: ["pipe", "ignore", "ignore", this.device, self],
        cwd: "/",
        env: {},
        detached: true,
      },
    );
    closeSync(self);
    this.#guard.on("error", (error) =>
      process.emitWarning(`fusewire could not start its exit guard: ${error.message}`),
    );
    letGoOf(this.#guard);
  }

  /** Resolves once the guard has let go of the device. */
  async stop(): Promise<void> {
    const guard = this.#guard;
    this.device = undefined;
    clearTimeout(this.#timer);
    if (!guard?.kill("SIGKILL")) return;
    guard.ref();
    await new Promise((resolve) => guard.once("exit", resolve));
  }

  #guardSoon(deadline: number): void {
    const started = this.pending?.started ?? 0;
    this.#timer = setTimeout(() => {
      if (performance.now() >= deadline || this.pending?.includesAnyUpTo(started)) this.willWaitOnClose();
      else this.#guardSoon(deadline);
    }, SLOW_MILLISECONDS).unref();
  }
}
