import { parentOf } from "../keys.ts";

/** The keys that this mount is changing, and the directories above them. A listing cannot be believed about these. */
export class Unsettled {
  readonly #counts = new Map<string, number>();
  readonly #watches = new Set<Set<string>>();

  has(key: string): boolean {
    return this.#counts.has(key);
  }

  /** Returns the function that ends the hold. */
  hold(key: string): () => void {
    this.#count(key, 1);
    return () => this.#count(key, -1);
  }

  /** Gives `work` a test for the keys that were held at any time since it began. */
  async during<Result>(work: (wasHeld: (key: string) => boolean) => Promise<Result>): Promise<Result> {
    const released = new Set<string>();
    this.#watches.add(released);
    try {
      return await work((key) => this.has(key) || released.has(key));
    } finally {
      this.#watches.delete(released);
    }
  }

  #count(key: string, step: number): void {
    for (let at = key; ; at = parentOf(at)) {
      const count = (this.#counts.get(at) ?? 0) + step;
      if (count > 0) this.#counts.set(at, count);
      else this.#counts.delete(at);
      if (step < 0) for (const released of this.#watches) released.add(at);
      if (at === "") return;
    }
  }
}
