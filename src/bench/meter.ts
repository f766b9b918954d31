// Adds up what a server used while it was being timed.
import { setTimeout as sleep } from "node:timers/promises";
import type { Site } from "./targets.ts";

const IDLE_POLL_MILLISECONDS = 10;
const MOST_IDLE_POLLS = 50;
/** Answering a poll takes some CPU time too. */
const IDLE_CPU_SECONDS = 0.002;

export class Meter {
  cpuSeconds = 0;
  /** By name. Undefined if the server does not count them. */
  requests: Record<string, number> | undefined;
  readonly #usage: Site["usage"];

  constructor({ usage }: Site) {
    this.#usage = usage;
  }

  async during<Result>(work: () => Promise<Result>): Promise<Result> {
    const before = await this.#usage?.();
    const result = await work();
    const after = await this.#usage?.();
    if (!before || !after) return result;
    this.cpuSeconds += after.cpuSeconds - before.cpuSeconds;
    if (!after.requests) return result;
    this.requests ??= {};
    for (const [name, count] of Object.entries(after.requests)) {
      const arrived = count - (before.requests?.[name] ?? 0);
      if (arrived > 0) this.requests[name] = (this.requests[name] ?? 0) + arrived;
    }
    return result;
  }

  /** Lets the server finish what nobody waits for, such as forgetting inodes. */
  async untilIdle(): Promise<void> {
    let before = await this.#usage?.();
    for (let polls = 0; before && polls < MOST_IDLE_POLLS; polls++) {
      await sleep(IDLE_POLL_MILLISECONDS);
      const after = await this.#usage?.();
      if (!after || after.cpuSeconds - before.cpuSeconds < IDLE_CPU_SECONDS) return;
      before = after;
    }
  }
}
