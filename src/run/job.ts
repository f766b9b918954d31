import { readFileSync } from "node:fs";
import { constants } from "node:os";
import { type ChildEnd, pollChild } from "../sys/process/lifetime.ts";
import { GroupWitness } from "./witness.ts";

const PASSED_ON = [
  "SIGHUP",
  "SIGINT",
  "SIGQUIT",
  "SIGTERM",
  "SIGUSR1",
  "SIGUSR2",
  "SIGALRM",
  "SIGWINCH",
  "SIGTSTP",
] as const;
const INSISTING: readonly NodeJS.Signals[] = ["SIGINT", "SIGQUIT", "SIGTERM"];
/** A signal that comes this soon after the command's end may be the one that ended it. */
const ECHO_MILLISECONDS = 200;

function standingOf(pid: number): { group: number; hasTerminal: boolean } {
  const stat = readFileSync(`/proc/${pid}/stat`, "latin1");
  const [, , group, , terminal] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
  return { group: Number(group), hasTerminal: terminal !== "0" };
}

/** Stands in for a child towards whoever started us: it gets each signal once, and when it stops, so do we. */
export class Job {
  readonly ended: Promise<ChildEnd>;
  readonly #pid: number;
  readonly #witness = new GroupWitness();
  readonly #onInsisting: () => void;
  #endedAt: number | undefined;

  /** `onInsisting` is called for a signal that asks us to end when the child already has. */
  constructor(pid: number, onInsisting: () => void) {
    this.#pid = pid;
    this.#onInsisting = onInsisting;
    for (const signal of PASSED_ON) process.on(signal, this.#passOn);
    this.ended = new Promise((resolve) => {
      const look = () => {
        const change = pollChild(pid);
        if (!change) return;
        if ("stoppedBy" in change) return this.#stopToo(change.stoppedBy);
        this.#endedAt = performance.now();
        clearInterval(keepAlive);
        process.off("SIGCHLD", look);
        this.#witness.stop();
        resolve(change);
      };
      // A signal listener does not keep Node running, and the child may have ended before there was one.
      const keepAlive = setInterval(look, 1000);
      process.on("SIGCHLD", look);
      look();
    });
  }

  kill(): void {
    if (this.#endedAt === undefined) process.kill(this.#pid, "SIGKILL");
  }

  /** Lets signals act on this process again, once the child has ended. */
  release(): void {
    for (const signal of PASSED_ON) process.off(signal, this.#passOn);
  }

  readonly #passOn = (signal: NodeJS.Signals): void => {
    if (this.#endedAt !== undefined) {
      if (INSISTING.includes(signal) && performance.now() - this.#endedAt > ECHO_MILLISECONDS) this.#onInsisting();
      return;
    }
    const hasIt =
      this.#witness.saw(constants.signals[signal]) && standingOf(this.#pid).group === standingOf(process.pid).group;
    if (!hasIt) process.kill(this.#pid, signal);
  };

  #stopToo(signal: number): void {
    const byRequest = signal === constants.signals.SIGTSTP;
    // Without a terminal, whoever stopped the child will continue the child, and would leave us stopped.
    if (!byRequest && !standingOf(process.pid).hasTerminal) return;
    const group = standingOf(this.#pid).group;
    // Our own copy of the request may not have been read yet, and is lost with the listener.
    this.#witness.saw(constants.signals.SIGTSTP);
    process.off("SIGTSTP", this.#passOn);
    process.kill(process.pid, signal);
    process.on("SIGTSTP", this.#passOn);
    // If the group was continued, the child was too, and may have been stopped again since.
    const { SIGCONT, SIGTSTP } = constants.signals;
    const groupMoved = this.#witness.holds(SIGCONT) || this.#witness.holds(SIGTSTP);
    if (groupMoved && group === standingOf(process.pid).group) return;
    process.kill(group === this.#pid ? -group : this.#pid, "SIGCONT");
  }
}
