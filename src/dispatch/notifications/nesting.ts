import { AsyncLocalStorage } from "node:async_hooks";

/** Finding a path may call the filesystem's `lookup`, which may notify in turn. This tells such notifications apart. */
export class Nesting {
  readonly #storage = new AsyncLocalStorage<{ depth: number }>();

  /** How many notifications led to the code that is running. */
  get depth(): number {
    return this.#storage.getStore()?.depth ?? 0;
  }

  /** One at a time. */
  async run<Result>(depth: number, work: () => Promise<Result>): Promise<Result> {
    const scope = { depth };
    try {
      return await this.#storage.run(scope, work);
    } finally {
      // Timers that the work started keep the scope, and tracking slows every promise.
      scope.depth = 0;
      this.#storage.disable();
    }
  }
}
