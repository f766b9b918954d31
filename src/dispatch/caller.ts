import { errno } from "../filesystem/errors.ts";
import type { Caller } from "../filesystem/requests.ts";

export class RequestCaller implements Caller {
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  // Most handlers never ask for the signal, and making one costs more than serving a request.
  #controller: AbortController | undefined;
  #reason: Error | undefined;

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

  static abort(caller: RequestCaller, reason: Error = errno("EINTR")): void {
    caller.#reason ??= reason;
    caller.#controller?.abort(reason);
  }

  /** Takes back an abort that no handler can have seen. Returns whether the signal is now fit for more work. */
  static rearm(caller: RequestCaller): boolean {
    if (!caller.#controller) caller.#reason = undefined;
    return caller.#reason === undefined;
  }

  static isAborted(caller: RequestCaller): boolean {
    return caller.#reason !== undefined;
  }
}
