// How a transport waits for the next request: asleep, polling, or taking turns with its client.
import type { WaitingOptions } from "../../options/index.ts";
import { Chooser } from "./chooser.ts";
import { Handoff, type IdleTurns } from "./handoff.ts";
import { SpinPolicy } from "./spin.ts";

/** How a transport may wait for a client's next request. */
export interface Waiting extends WaitingOptions {
  /** Given where the handoff is both wanted and permitted. */
  readonly turns?: IdleTurns | undefined;
}

/** With neither, the server sleeps. */
interface Way {
  readonly spins: boolean;
  readonly handsOff: boolean;
}

function waysFor({ spin, handoff, turns }: Waiting): [Way, ...Way[]] {
  const spinning = spin === undefined ? [true, false] : [spin];
  const handingOff = !turns || !handoff ? [false] : handoff === "auto" ? [false, true] : [true];
  return spinning.flatMap((spins) => handingOff.map((handsOff) => ({ spins, handsOff }))) as [Way, ...Way[]];
}

/** Tells a transport how to wait: in the fastest of the ways that the options leave open. */
export class Waiter {
  readonly #chooser: Chooser<Way>;
  readonly #spin = new SpinPolicy();
  /** To be told of each reply. */
  readonly handoff: Handoff | undefined;

  constructor(waiting: Waiting) {
    this.#chooser = new Chooser(waysFor(waiting));
    this.handoff = waiting.turns && new Handoff(waiting.turns);
  }

  /** A request has arrived from the thread `pid`, which is on `cpu` if that is known. */
  received(pid: number, now: number, cpu?: number): void {
    this.#chooser.arrived(now);
    this.handoff?.received(pid, now, cpu, this.#chooser.way.handsOff);
  }

  /** Call once for each time that the server would otherwise sleep. */
  shouldSpin(): boolean {
    return this.#chooser.way.spins && this.#spin.shouldSpin();
  }

  /** A request arrived while polling. */
  hit(): void {
    this.#spin.hit();
  }

  /** Polling was in vain. */
  missed(): void {
    this.#spin.missed();
  }
}
export { WatchedTurns } from "./idle-turns.ts";
export { SPIN_IDLE, SpinPolicy } from "./spin.ts";
