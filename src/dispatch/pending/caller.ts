import { errno } from "../../filesystem/errors.ts";
import { FATAL_SIGNAL } from "../../filesystem/fatal-signal.ts";
import type { Caller } from "../../filesystem/requests.ts";

export class RequestCaller implements Caller {
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  // Most handlers never ask for the signal, and making one costs more than serving a request.
  #controller: AbortController | undefined;
  #reason: Error | undefined;
  #fatal: AbortController | undefined;

  constructor(uid: number, gid: number, pid: number) {
    this.uid = uid;
    this.gid = gid;
    this.pid = pid;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#reason) this.#controller.abort(this.#reason);
    }
    return this.#controller.signal;
  }

  get [FATAL_SIGNAL](): AbortSignal {
    this.#fatal ??= new AbortController();
    return this.#fatal.signal;
  }

  /** The caller has a signal, which it may well survive. */
  static interrupt(caller: RequestCaller, reason: Error = errno("EINTR")): void {
    caller.#reason ??= reason;
    caller.#controller?.abort(reason);
  }

  /** Nobody is left to use the result. */
  static abort(caller: RequestCaller, reason: Error = errno("EINTR")): void {
    RequestCaller.interrupt(caller, reason);
    caller.#fatal ??= new AbortController();
    caller.#fatal.abort(reason);
  }

  /** Takes back an abort that no handler can have seen. Returns whether the signal is now fit for more work. */
  static rearm(caller: RequestCaller): boolean {
    if (caller.#fatal?.signal.aborted) caller.#fatal = undefined;
    if (!caller.#controller) caller.#reason = undefined;
    return caller.#reason === undefined;
  }

  static isAborted(caller: RequestCaller): boolean {
    return caller.#reason !== undefined;
  }
}
