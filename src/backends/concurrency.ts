import { setMaxListeners } from "node:events";

/** Lets a limited number of tasks run at once, and the others in order. */
export class Gate {
  #free: number;
  readonly #waiting = new Set<() => void>();

  constructor(width: number) {
    this.#free = width;
  }

  async pass<Result>(task: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next && this.#waiting.delete(next)) next();
      else this.#free++;
    }
  }
}

/** Runs `task` on each item, `width` at a time. After a failure it starts no more, and rejects once the rest have ended. */
export async function inParallel<Item>(
  items: readonly Item[],
  width: number,
  task: (item: Item, index: number) => Promise<unknown>,
): Promise<void> {
  const entries = items.entries();
  const failures: unknown[] = [];
  const work = async () => {
    for (const [index, item] of entries) {
      if (failures.length > 0) return;
      await task(item, index).catch((error: unknown) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: Math.min(width, items.length) }, work));
  if (failures.length > 0) throw failures[0];
}

/** The pieces, of at most `step`, that `length` bytes from `start` fall into. */
export function rangesOf(start: number, length: number, step: number): { offset: number; length: number }[] {
  return Array.from({ length: Math.ceil(length / step) }, (_, index) => ({
    offset: start + index * step,
    length: Math.min(step, length - index * step),
  }));
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. The work itself goes on. */
export function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    // Many waits may share one signal, which Node would take for a leak.
    setMaxListeners(0, signal);
    signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}
