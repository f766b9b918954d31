// The open and close protocol that fuse-native inherits from the nanoresource package.

export type Done = (error?: Error | null) => void;

const closedError = () => new Error("Resource is closed");

/** Calls back outside any promise, so that what a callback throws is an uncaught exception. */
export function later(callback: Done | undefined, error: unknown): void {
  if (callback) process.nextTick(callback, error);
}

export abstract class Resource {
  opening = false;
  opened = false;
  closing = false;
  closed = false;
  /** Closing waits until this is 0. */
  actives = 0;
  #awaitingOpen: (Done | undefined)[] = [];
  #awaitingClose: (Done | undefined)[] = [];
  #allowActive = false;

  protected abstract _open(callback: Done): void;
  protected abstract _close(callback: Done): void;

  /** Opens once, however often it is called, and may be tried again after a failure. Fails once closed. */
  open(callback?: Done): void {
    if (this.closing || this.closed) later(callback, closedError());
    else if (this.opened) later(callback, undefined);
    else if (this.#awaitingOpen.push(callback) === 1) this.#startOpening();
  }

  /** Closes for good, once opening and activity have ended. With `allowActive`, new activity may start meanwhile. */
  close(callback?: Done): void;
  close(allowActive: boolean, callback?: Done): void;
  close(first?: boolean | Done, second?: Done): void {
    const callback = typeof first === "function" ? first : second;
    if (first === true) this.#allowActive = true;
    this.#awaitingClose.push(callback);
    this.#closeIfDue();
  }

  /** Holds off closing until `inactive`. Returns false, and gives `callback` the error, if it is too late for that. */
  active(callback?: Done): boolean {
    if (this.closing || this.closed || (this.#awaitingClose.length > 0 && !this.#allowActive)) {
      later(callback, closedError());
      return false;
    }
    this.actives++;
    return true;
  }

  /** Ends one `active`, then passes the other arguments to `callback`. */
  inactive<Value>(callback?: (error?: Error | null, value?: Value) => void, error?: Error | null, value?: Value): void {
    this.actives--;
    this.#closeIfDue();
    callback?.(error, value);
  }

  #startOpening(): void {
    this.opening = true;
    this._open((error) => {
      this.opening = false;
      this.opened = !error;
      for (const callback of this.#awaitingOpen.splice(0)) later(callback, error);
      process.nextTick(() => this.#closeIfDue());
    });
  }

  #closeIfDue(): void {
    if (this.#awaitingClose.length === 0 || this.opening || this.closing || this.actives > 0) return;
    const finish: Done = (error) => {
      this.closing = false;
      this.closed = !error;
      for (const callback of this.#awaitingClose.splice(0)) later(callback, error);
    };
    if (this.closed || !this.opened) {
      finish();
    } else {
      this.closing = true;
      this._close(finish);
    }
  }
}
