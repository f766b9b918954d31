import { LogFile, type Value } from "./log-file.ts";
import { type Emit, EVENTS, SavedState } from "./state.ts";

const KINDS = new Map(EVENTS.map((name, kind) => [name, kind]));
const METHODS = EVENTS.map((name) => SavedState.prototype[name]);

/** The log is rewritten once it is this much longer than twice the state was, so its size follows the state's. */
const SLACK_BYTES = 192 * 1024;

/** Keeps a `SavedState` in two files that the supervisor holds, one in use and one to rewrite it into. */
export class Journal {
  readonly state = new SavedState();
  #current: LogFile;
  #spare: LogFile;
  #rewriteAt = 0;
  #frozen = false;

  /** Reads what an earlier server left. No other process may be using the files. */
  constructor(first: number, second: number) {
    const [a, b] = [new LogFile(first), new LogFile(second)];
    [this.#current, this.#spare] = a.generation >= b.generation ? [a, b] : [b, a];
    if (this.#current.generation > 0) this.#current.forEach((kind, values) => void this.#apply(kind, values));
    this.#rewrite();
  }

  /** Saves an event, and then applies it. */
  readonly record: Emit = (name, ...values) => {
    const kind = KINDS.get(name) ?? 0;
    if (!this.#frozen) {
      if (this.#current.length > this.#rewriteAt) this.#rewrite();
      this.#current.append(kind, values);
    }
    this.#apply(kind, values);
  };

  /** Saves nothing more. What this process does while it shuts down is not what the kernel knows. */
  freeze(): void {
    this.#frozen = true;
  }

  #apply(kind: number, values: readonly Value[]): void {
    Reflect.apply(METHODS[kind] as () => void, this.state, values);
  }

  #rewrite(): void {
    const next = this.#spare;
    next.clear();
    this.state.describe((name, ...values) => next.append(KINDS.get(name) ?? 0, values));
    next.generation = this.#current.generation + 1;
    this.#current.clear();
    this.#spare = this.#current;
    this.#current = next;
    this.#rewriteAt = 2 * next.length + SLACK_BYTES;
  }
}
