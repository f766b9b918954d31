// Keeps each path's meaning fixed while a handler uses it. A synchronous handler cannot be overtaken, so only those
// that return a promise are recorded.
import { isBytes } from "../../../protocol/bytes.ts";
import { type Awaitable, isPromiseLike } from "../awaitable.ts";
import { fatalSignalOf } from "../fatal-signal.ts";
import type { Caller, IoctlResult } from "../requests.ts";

const FIRST_PATIENCE_MILLISECONDS = 50;

interface Claim {
  /** Paths that must keep their meaning. */
  readonly uses: readonly string[];
  /** Paths that get another meaning, with everything below them. */
  readonly changes: readonly string[];
}

interface Waiter {
  /** Paths move while a request waits, so they are worked out afresh for each try. */
  readonly claim: () => Claim;
  readonly start: (claim: Claim) => void;
  readonly fail: (error: unknown) => void;
  /** The running handlers that a change lets finish before it holds new ones back. */
  ahead: Claim[];
  timer: NodeJS.Timeout | undefined;
  patience: number;
}

export const NO_PATHS: readonly string[] = [];

function covers(top: string, path: string): boolean {
  return path.startsWith(top) && (path.length === top.length || path[top.length] === "/");
}

function disturbs({ changes }: Claim, other: Claim): boolean {
  return changes.some(
    (top) => other.uses.some((path) => covers(top, path)) || other.changes.some((path) => covers(top, path)),
  );
}

/**
 * A handler that returns plain bytes may use them again at its next call, since they are sent in the same tick. After a
 * wait they are sent later, when the next waiter has already run.
 */
function withOwnBytes(result: unknown): unknown {
  if (isBytes(result)) return Buffer.from(result);
  if (Array.isArray(result)) return isBytes(result[0]) ? result.map(withOwnBytes) : result;
  const { output } = Object(result) as IoctlResult;
  return isBytes(output) ? { ...(result as IoctlResult), output: Buffer.from(output) } : result;
}

/**
 * A change waits for the handlers that use its paths, and while it runs, new ones wait for it. A change that is itself
 * waiting for a slow handler holds nobody back. So that it cannot starve, it bars newcomers once those that it found
 * have finished, for a limited time that doubles with each try.
 */
export class PathLocks {
  readonly #running = new Set<Claim>();
  readonly #changing = new Set<Claim>();
  readonly #barring = new Map<Waiter, Claim>();
  readonly #waiting = new Set<Waiter>();

  /** No change runs or bars the way, so any path may be used at once. */
  get isCalm(): boolean {
    return this.#changing.size === 0 && this.#barring.size === 0;
  }

  /** Whether a change is under way to a path, or to a directory above it. */
  isChanging(path: string): boolean {
    for (const { changes } of this.#changing) if (changes.some((top) => covers(top, path))) return true;
    return false;
  }

  /** No handler runs either, so any path may be changed at once. */
  get isIdle(): boolean {
    return this.#running.size === 0 && this.#barring.size === 0;
  }

  /** Keeps a path's meaning until `result` settles. Only for a handler that was started while `isCalm`. */
  keep<Result>(path: string, result: Awaitable<Result>): Awaitable<Result> {
    return isPromiseLike(result) ? this.#hold({ uses: [path], changes: NO_PATHS }, result) : result;
  }

  /** Keeps others from a path until `result` settles. Only for a change that was started while `isIdle`. */
  reserve<Result>(path: string, result: Awaitable<Result>): Awaitable<Result> {
    return isPromiseLike(result) ? this.#hold({ uses: NO_PATHS, changes: [path] }, result) : result;
  }

  /** As `run`, for work that uses one path and changes none. */
  use<Result>(
    pathNow: () => string,
    caller: Caller | undefined,
    work: (path: string) => Awaitable<Result>,
  ): Awaitable<Result> {
    const claim = () => ({ uses: [pathNow()], changes: NO_PATHS });
    return this.run(claim, caller, ({ uses: [path = ""] }) => work(path));
  }

  /** Runs `work` once its claim can be met. The wait ends early if `caller` is given, and is dying. */
  run<Result>(
    claim: () => Claim,
    caller: Caller | undefined,
    work: (claim: Claim) => Awaitable<Result>,
  ): Awaitable<Result> {
    const wanted = claim();
    const ahead = this.#runningAgainst(wanted);
    if (ahead.length === 0 && !this.#isBarred(wanted)) return this.#hold(wanted, work(wanted));
    const signal = caller && fatalSignalOf(caller);
    signal?.throwIfAborted();
    return new Promise((resolve, reject) => {
      const leave = () => {
        signal?.removeEventListener("abort", abort);
        this.#waiting.delete(waiter);
        this.#lift(waiter);
      };
      const fail = (error: unknown) => {
        leave();
        reject(error);
      };
      const abort = () => {
        fail(signal?.reason);
        this.#wake();
      };
      const start = (granted: Claim) => {
        leave();
        resolve(this.#hold(granted, withOwnBytes(work(granted))) as Awaitable<Result>);
      };
      const waiter: Waiter = { claim, start, fail, ahead, timer: undefined, patience: FIRST_PATIENCE_MILLISECONDS };
      signal?.addEventListener("abort", abort);
      this.#waiting.add(waiter);
    });
  }

  #hold<Result>(claim: Claim, result: Awaitable<Result>): Awaitable<Result> {
    if (!isPromiseLike(result)) return result;
    this.#running.add(claim);
    if (claim.changes.length > 0) this.#changing.add(claim);
    const release = () => {
      this.#running.delete(claim);
      this.#changing.delete(claim);
      // Later, so that this result is on its way before a waiting change can outdate it.
      if (this.#waiting.size > 0) queueMicrotask(this.#wake);
    };
    const promise = Promise.resolve(result);
    promise.then(release, release);
    return promise;
  }

  #runningAgainst(claim: Claim): Claim[] {
    const found: Claim[] = [];
    for (const other of claim.changes.length > 0 ? this.#running : this.#changing) {
      if (disturbs(claim, other) || disturbs(other, claim)) found.push(other);
    }
    return found;
  }

  #isBarred(claim: Claim, self?: Waiter): boolean {
    // Only earlier bars count against a change that has one, or two could bar each other.
    for (const [waiter, bar] of this.#barring) {
      if (waiter === self) break;
      if (disturbs(bar, claim)) return true;
    }
    return false;
  }

  readonly #wake = (): void => {
    let before: number;
    do {
      before = this.#waiting.size;
      for (const waiter of this.#waiting) {
        try {
          this.#retry(waiter);
        } catch (error) {
          waiter.fail(error);
        }
      }
    } while (this.#waiting.size < before);
  };

  #retry(waiter: Waiter): void {
    const claim = waiter.claim();
    const against = this.#runningAgainst(claim);
    if (against.length === 0) {
      if (!this.#isBarred(claim, waiter)) waiter.start(claim);
    } else if (claim.changes.length > 0 && !waiter.ahead.some((other) => this.#running.has(other))) {
      this.#barring.set(waiter, claim);
      waiter.timer ??= setTimeout(() => this.#relent(waiter), waiter.patience);
    }
  }

  #relent(waiter: Waiter): void {
    const claim = this.#barring.get(waiter);
    this.#lift(waiter);
    waiter.ahead = claim ? this.#runningAgainst(claim) : [];
    waiter.patience *= 2;
    this.#wake();
  }

  #lift(waiter: Waiter): void {
    clearTimeout(waiter.timer);
    waiter.timer = undefined;
    this.#barring.delete(waiter);
  }
}
