import { type ChildProcess, spawn } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import type { Socket } from "node:net";
import type { OwnProcess } from "../dispatch/settings.ts";
import { isOwnThread } from "../sys/threads.ts";
import { nodeArgumentsFor } from "./node-arguments.ts";

const GUARD_DELAY_MILLISECONDS = 250;

/** Keeps a process that uses its own mount able to die, by starting exit-guard.ts when it first needs one. */
export class OwnProcessGuard implements OwnProcess {
  device: number | undefined;
  #guard: ChildProcess | undefined;
  #timer: NodeJS.Timeout | undefined;
  #lastStranger = 0;

  hasThread(pid: number): boolean {
    return isOwnThread(pid);
  }

  mayBeWaiting(pid: number): void {
    if (this.#timer || pid === this.#lastStranger) return;
    // The delay spares a short program the cost of a second process.
    if (isOwnThread(pid)) this.#timer = setTimeout(() => this.willWaitOnClose(), GUARD_DELAY_MILLISECONDS).unref();
    else this.#lastStranger = pid;
  }

  willWaitOnClose(): void {
    if (this.#guard || this.device === undefined) return;
    const self = openSync("/proc/self", "r");
    // Detached, so that a signal to the whole process group spares it.
    this.#guard = spawn(process.execPath, nodeArgumentsFor("./exit-guard", import.meta.url), {
      stdio: ["pipe", "ignore", "ignore", this.device, self],
      cwd: "/",
      env: {},
      detached: true,
    });
    closeSync(self);
    this.#guard.on("error", (error) =>
      process.emitWarning(`fusewire could not start its exit guard: ${error.message}`),
    );
    this.#guard.unref();
    (this.#guard.stdin as Socket | null)?.unref();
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
}
