// What a signal will do to a thread, and changing that.
import { readFileSync, readlinkSync } from "node:fs";
import { constants } from "node:os";
import { bind } from "../native.ts";

const { SIGCHLD, SIGCONT, SIGURG, SIGWINCH, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU } = constants.signals;

/** By default these are ignored, or only stop the process. */
const HARMLESS = [SIGCHLD, SIGCONT, SIGURG, SIGWINCH, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU].reduce(
  (mask, signal) => mask | (1n << BigInt(signal - 1)),
  0n,
);

/** Empty for a thread that /proc does not show. */
function statusOf(tid: number): string {
  try {
    // The /proc of another pid namespace would show a stranger under this number.
    return readlinkSync("/proc/self") === `${process.pid}` ? readFileSync(`/proc/${tid}/status`, "latin1") : "";
  } catch {
    return "";
  }
}

/** Whether a thread will die of a signal as soon as its system call returns. False where that cannot be seen. */
export function hasFatalSignal(tid: number): boolean {
  const status = statusOf(tid);
  const mask = (name: string) => BigInt(`0x${new RegExp(`^${name}:\t(\\w+)$`, "m").exec(status)?.[1] ?? 0}`);
  const survived = HARMLESS | mask("SigBlk") | mask("SigIgn") | mask("SigCgt");
  return ((mask("SigPnd") | mask("ShdPnd")) & ~survived) !== 0n;
}

/** More than any C library's `struct sigaction`. All zeros are the default action. */
const ACTION_BYTES = 256;

const sigaction = bind<[signal: number, action: Uint8Array, before: Uint8Array | null]>(
  "int sigaction(int, void *, void *)",
);

/** Gives a signal its default action behind Node's back. Returns the function that puts Node's handler back. */
export function stopCatching(name: NodeJS.Signals): () => void {
  const signal = constants.signals[name];
  const before = Buffer.alloc(ACTION_BYTES);
  sigaction(signal, Buffer.alloc(ACTION_BYTES), before);
  return () => void sigaction(signal, before, null);
}
