// The timed loop.
import { performance } from "node:perf_hooks";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Step } from "./driver.ts";

export interface RoundPlan {
  readonly seconds: number;
  /** One operation in this many is timed, since reading the clock costs as much as the fastest ones do. */
  readonly stride: number;
}

export interface Round {
  readonly operations: number;
  /** Seconds on the monotonic clock, which all processes share. */
  readonly start: number;
  readonly end: number;
  readonly milliseconds: Float32Array;
}

/** How long the event loop may go without a turn. */
const SLICE_MILLISECONDS = 50;

const sharedClock = () => Number(process.hrtime.bigint()) / 1e9;

class Tally {
  operations = 0;
  timed = 0;
  milliseconds = new Float32Array(1 << 16);

  add(milliseconds: number): void {
    if (this.timed === this.milliseconds.length) {
      const larger = new Float32Array(2 * this.timed);
      larger.set(this.milliseconds);
      this.milliseconds = larger;
    }
    this.milliseconds[this.timed++] = milliseconds;
  }
}

async function runUntil(deadline: number, step: Step, stride: number, tally: Tally): Promise<void> {
  let after: number;
  do {
    for (let untimed = 1; untimed < stride; untimed++) {
      const result = step();
      if (result instanceof Promise) await result;
    }
    const before = performance.now();
    const result = step();
    if (result instanceof Promise) await result;
    after = performance.now();
    tally.add(after - before);
    tally.operations += stride;
  } while (after < deadline);
}

export async function runRound(step: Step, { seconds, stride }: RoundPlan, signal: AbortSignal): Promise<Round> {
  const tally = new Tally();
  const start = sharedClock();
  const deadline = performance.now() + seconds * 1000;
  for (;;) {
    await runUntil(Math.min(deadline, performance.now() + SLICE_MILLISECONDS), step, stride, tally);
    if (performance.now() >= deadline) break;
    await nextTurn();
    signal.throwIfAborted();
  }
  const end = sharedClock();
  return { operations: tally.operations, start, end, milliseconds: tally.milliseconds.slice(0, tally.timed) };
}
