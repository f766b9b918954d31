import { performance } from "node:perf_hooks";
import { Opcode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { errno } from "../../filesystem/errors.ts";
import { RequestCaller } from "./caller.ts";

/** Node runs a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;
const FIRST_LOOK_MILLISECONDS = 5;
const LONGEST_LOOK_MILLISECONDS = 200;

interface WaitingCall {
  readonly id: number | bigint;
  readonly opcode: number;
  readonly caller: RequestCaller;
  receivedAt: number;
  answered: boolean;
  fail(error: number): void;
}

/** The requests whose handlers have returned a promise that has not settled. */
export class PendingCalls {
  /** Oldest first, each with the value that it gave `started`. */
  readonly #calls = new Map<WaitingCall, number>();
  readonly #byId = new Map<number | bigint, WaitingCall>();
  readonly #timeoutMilliseconds: number | undefined;
  #timer: NodeJS.Timeout | undefined;
  readonly #waiters = new Set<() => void>();
  /** Grows by one whenever a request starts to wait. */
  started = 0;
  /** Whether a signal is ending this thread. Unset where no process is behind a request: any interrupt then ends it. */
  isDying: ((pid: number) => boolean) | undefined;

  constructor(timeoutSeconds: number | undefined) {
    this.#timeoutMilliseconds =
      timeoutSeconds === undefined ? undefined : Math.min(timeoutSeconds * 1000, LONGEST_TIMER);
  }

  get size(): number {
    return this.#calls.size;
  }

  add(call: WaitingCall): void {
    this.#calls.set(call, ++this.started);
    this.#byId.set(call.id, call);
    if (this.#timeoutMilliseconds === undefined) return;
    call.receivedAt ||= performance.now();
    this.#timer ??= setTimeout(this.#expire, this.#timeoutMilliseconds);
  }

  delete(call: WaitingCall): void {
    this.#calls.delete(call);
    if (this.#byId.get(call.id) === call) this.#byId.delete(call.id);
    if (this.#waiters.size > 0) for (const check of this.#waiters) check();
  }

  /** Whether any of the first `count` requests that ever waited still does. */
  includesAnyUpTo(count: number): boolean {
    return (this.#calls.values().next().value ?? Infinity) <= count;
  }

  /** A request that is not here was answered already, which is all that the kernel wants. */
  interrupt(id: number | bigint): void {
    const call = this.#byId.get(id);
    if (!call) return;
    if (this.isDying) {
      RequestCaller.interrupt(call.caller);
      this.#watchForDeath(call, FIRST_LOOK_MILLISECONDS);
    } else {
      RequestCaller.abort(call.caller);
    }
  }

  /** The connection is over: no reply may be sent, and every handler is asked to stop. */
  abandon(): void {
    clearTimeout(this.#timer);
    for (const call of this.#calls.keys()) {
      call.answered = true;
      RequestCaller.abort(call.caller);
    }
  }

  /** Resolves once every handler has settled, or `graceMilliseconds` have passed and only those `mayLeave` remain. */
  drained(graceMilliseconds = Infinity, mayLeave: (opcode: number) => boolean = () => true): Promise<void> {
    return new Promise((resolve) => {
      let graceIsOver = false;
      const check = () => {
        if (this.size > 0 && !(graceIsOver && [...this.#calls.keys()].every((call) => mayLeave(call.opcode)))) return;
        clearTimeout(timer);
        this.#waiters.delete(check);
        resolve();
      };
      const endGrace = () => {
        graceIsOver = true;
        check();
      };
      const timer = graceMilliseconds === Infinity ? undefined : setTimeout(endGrace, graceMilliseconds);
      this.#waiters.add(check);
      check();
    });
  }

  /** The kernel interrupts a request only once, so it says nothing of a fatal signal that follows a harmless one. */
  #watchForDeath(call: WaitingCall, milliseconds: number): void {
    setTimeout(() => {
      if (call.answered) return;
      if (this.isDying?.(call.caller.pid)) RequestCaller.abort(call.caller);
      else this.#watchForDeath(call, Math.min(2 * milliseconds, LONGEST_LOOK_MILLISECONDS));
    }, milliseconds).unref();
  }

  readonly #expire = (): void => {
    this.#timer = undefined;
    const now = performance.now();
    for (const call of this.#calls.keys()) {
      if (call.answered || call.opcode === Opcode.SETLKW) continue;
      const left = call.receivedAt + (this.#timeoutMilliseconds ?? 0) - now;
      if (left > 0) {
        this.#timer ??= setTimeout(this.#expire, left);
        return;
      }
      call.fail(Errno.ETIMEDOUT);
      RequestCaller.abort(call.caller, errno("ETIMEDOUT"));
    }
  };
}
