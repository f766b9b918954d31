import { setImmediate } from "node:timers/promises";
import { type Awaitable, isPromiseLike } from "../filesystem/awaitable.ts";
import { callback, type Rule } from "../options/index.ts";
import { failureTo } from "./errors.ts";
import type { Progress, WorkOptions } from "./types.ts";

const TURN_MILLISECONDS = 50;
const ACTIONS = { comparing: "compare", recording: "read", copying: "copy", placing: "change", removing: "remove" };

export const abortSignal: Rule = { expected: "an AbortSignal", accepts: (value) => value instanceof AbortSignal };
export const WORK_RULES = { signal: abortSignal, onProgress: callback };

/** Paces a long run of synchronous calls: it lets the event loop turn, tells of progress, and heeds the signal. */
export class Work {
  readonly #options: WorkOptions;
  #progress: { -readonly [Key in keyof Progress]: Progress[Key] } = { step: "comparing", done: 0, total: 0, bytes: 0 };
  #due = performance.now() + TURN_MILLISECONDS;

  constructor(options: WorkOptions = {}) {
    options.signal?.throwIfAborted();
    this.#options = options;
  }

  /** Goes through the items in order. A failure names the path of its item. */
  async each<Item extends { readonly path: string }>(
    step: Progress["step"],
    items: Iterable<Item>,
    act: (item: Item) => Awaitable<unknown>,
  ): Promise<void> {
    this.#progress = { step, done: 0, total: Array.isArray(items) ? items.length : undefined, bytes: 0 };
    let path = "";
    try {
      for (const item of items) {
        ({ path } = item);
        const acting = act(item);
        if (isPromiseLike(acting)) await acting;
        this.#progress.done++;
        if (this.report()) await setImmediate();
      }
    } catch (error) {
      throw error === this.#options.signal?.reason ? error : failureTo(ACTIONS[step], path, error);
    }
    this.#options.signal?.throwIfAborted();
  }

  /** Counts `bytes` more. Returns whether the event loop is due for a turn. */
  report(bytes = 0): boolean {
    this.#options.signal?.throwIfAborted();
    this.#progress.bytes += bytes;
    if (performance.now() < this.#due) return false;
    this.#options.onProgress?.({ ...this.#progress });
    this.#due = performance.now() + TURN_MILLISECONDS;
    return true;
  }
}
