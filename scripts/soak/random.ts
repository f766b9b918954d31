/** A seeded source of choices, so that a failure can be run again. */
export class Random {
  #state: number;

  constructor(seed: number) {
    // Neighbouring seeds must not start alike, and xorshift stays at 0.
    this.#state = Math.imul(seed ^ (seed >>> 15), 0x9e3779b1) | 1;
  }

  /** An integer from 0 up to, but not including, `limit`. */
  below(limit: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * limit);
  }

  oneIn(count: number): boolean {
    return this.below(count) === 0;
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }
}
