// Every call to the store goes through here: it takes its turn, is watched for stalls, and is tried again.
import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type ErrnoName, isErrnoName } from "../../../../protocol/errno.ts";
import { quote } from "../../../../protocol/names.ts";
import { type ErrnoError, errno, messageOf } from "../../../filesystem/errors.ts";
import { LONGEST_TIMER_SECONDS } from "../../../options/index.ts";
import { usersFrameOf } from "../../../sys/runtime.ts";
import { Gate, unlessAborted } from "../../concurrency.ts";
import type { Settings } from "../options.ts";

const TRANSIENT =
  /^(EAGAIN|ECONN(RESET|REFUSED|ABORTED)|EPIPE|ETIMEDOUT|E(NET|HOST)(DOWN|UNREACH)|EAI_AGAIN|ERR_STREAM_PREMATURE_CLOSE|UND_ERR_(SOCKET|\w+_TIMEOUT))$/;
const FIRST_PAUSE_MILLISECONDS = 50;
const LONGEST_PAUSE_MILLISECONDS = 5000;
/** Trouble that passes sooner is not worth a line. */
const QUIET_MILLISECONDS = 2000;
const WARNING_GAP_MILLISECONDS = 10_000;
const DEEPEST_CAUSE = 8;

/** A call failed for good. Its `code` is what a program gets. */
export class StoreError extends Error {
  readonly code: ErrnoName;
  /** The failure is of a kind that may pass. */
  readonly isTransient: boolean;

  constructor(code: ErrnoName, message: string, isTransient = false) {
    super(message);
    this.code = code;
    this.isTransient = isTransient;
  }
}

export const hasCode = (error: unknown, ...codes: readonly string[]) =>
  codes.includes((error as ErrnoError | undefined)?.code ?? "");

function causesOf(error: unknown): unknown[] {
  const causes: unknown[] = [];
  for (let at = error; at && causes.length < DEEPEST_CAUSE; at = (at as Error).cause) causes.push(at);
  return causes;
}

function describe(what: string, error: unknown): StoreError {
  const causes = causesOf(error);
  const codes = causes.map((cause) => (cause as ErrnoError).code);
  const isTransient = codes.some((code) => TRANSIENT.test(code));
  // An error with no errno is likely a bug in the store.
  const frame = isTransient || isErrnoName(codes[0]) ? undefined : usersFrameOf(error);
  const place = frame ? `, ${frame.trim()}` : "";
  const message = `${what} failed: ${[...new Set(causes.map(messageOf))].join(": ").replace(/\.$/, "")}${place}`;
  // The kernel would take ENOSYS as a lasting answer.
  const code = !isTransient && isErrnoName(codes[0]) && codes[0] !== "ENOSYS" ? codes[0] : "EIO";
  return Object.assign(new StoreError(code, message, isTransient), { cause: error });
}

/** One try of a call. */
export interface Attempt {
  readonly signal: AbortSignal;
  readonly progress: () => void;
  /** Lets this try be silent for so many times the usual time. */
  readonly allow: (factor: number) => void;
  /** Something was gained that no later try must repeat, so the time for retries starts afresh. */
  readonly advanced: () => void;
}

export interface CallOptions {
  readonly signal?: AbortSignal | undefined;
  readonly retryTimeout?: number | undefined;
  /** A try failed in a way that does not tell whether it took effect. */
  readonly onDoubt?: (() => void) | undefined;
}

export class Calls {
  readonly #settings: Settings;
  readonly #gate: Gate;
  readonly #ending = new AbortController();
  #warnedAt = -Infinity;
  #succeededAt = -Infinity;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.#gate = new Gate(settings.concurrency);
  }

  /** No call has succeeded for as long as one is tried. */
  get isDown(): boolean {
    return performance.now() - this.#succeededAt >= this.#settings.retryTimeout * 1000;
  }

  /** Fails every call, under way or to come. */
  end(): void {
    this.#ending.abort(new StoreError("EIO", "the mount has ended", true));
  }

  /** @throws StoreError, or the reason of an aborted `signal`. */
  async make<Result>(
    verb: string,
    key: string,
    call: (attempt: Attempt) => Promise<Result>,
    { signal, retryTimeout = this.#settings.retryTimeout, onDoubt }: CallOptions = {},
  ): Promise<Result> {
    const stop = new AbortController();
    const sources = signal ? [signal, this.#ending.signal] : [this.#ending.signal];
    setMaxListeners(0, ...sources);
    const forward = () => stop.abort(sources.find(({ aborted }) => aborted)?.reason);
    for (const source of sources) source.addEventListener("abort", forward);
    if (sources.some(({ aborted }) => aborted)) forward();
    let failingSince: number | undefined;
    let pause = FIRST_PAUSE_MILLISECONDS;
    const advanced = () => {
      failingSince = undefined;
      pause = FIRST_PAUSE_MILLISECONDS;
    };
    try {
      for (;;) {
        try {
          const result = await this.#gate.pass(() => this.#try(call, stop.signal, advanced));
          this.#succeededAt = performance.now();
          return result;
        } catch (error) {
          stop.signal.throwIfAborted();
          const failure = describe(`${verb} ${quote(key)}`, error);
          if (!failure.isTransient) throw failure;
          onDoubt?.();
          failingSince ??= performance.now();
          const elapsed = performance.now() - failingSince;
          const left = retryTimeout * 1000 - elapsed;
          if (left <= 0) throw failure;
          if (elapsed > QUIET_MILLISECONDS) this.#warn(failure);
          // The spread keeps calls that failed together from coming back together.
          await sleep(Math.min(left, pause * (0.5 + Math.random() / 2)), 0, { signal: stop.signal }).catch(() => {});
          pause = Math.min(2 * pause, LONGEST_PAUSE_MILLISECONDS);
        }
      }
    } finally {
      for (const source of sources) source.removeEventListener("abort", forward);
    }
  }

  async #try<Result>(call: (attempt: Attempt) => Promise<Result>, stop: AbortSignal, advanced: () => void) {
    stop.throwIfAborted();
    const { stallTimeout } = this.#settings;
    const controller = new AbortController();
    const abort = () => controller.abort(stop.reason);
    const watch = (seconds: number) =>
      setTimeout(
        () => controller.abort(errno("ETIMEDOUT", `no progress for ${+seconds.toFixed(2)} s`)),
        seconds * 1000,
      );
    let timer: NodeJS.Timeout | undefined = watch(stallTimeout);
    const allow = (factor: number) => {
      clearTimeout(timer);
      timer &&= watch(Math.min(stallTimeout * factor, LONGEST_TIMER_SECONDS));
    };
    const { signal } = controller;
    stop.addEventListener("abort", abort);
    try {
      // A store need not heed the signal.
      return await unlessAborted(call({ signal, progress: () => void timer?.refresh(), allow, advanced }), signal);
    } finally {
      clearTimeout(timer);
      timer = undefined;
      stop.removeEventListener("abort", abort);
    }
  }

  #warn(failure: StoreError): void {
    if (performance.now() - this.#warnedAt < WARNING_GAP_MILLISECONDS) return;
    this.#warnedAt = performance.now();
    this.#settings.log(`${failure.message}. Trying again.`);
  }
}
