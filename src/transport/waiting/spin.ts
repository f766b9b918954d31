/** How long to wait for a client's next request before sleeping, in milliseconds. A sleep and a wake cost about this. */
export const SPIN_IDLE = 0.06;

const MOST_SKIPS = 256;

/**
 * Decides whether to poll for the next request. Polling pays while a client sends one request after another. Each time
 * it finds nothing, twice as many chances are let pass, so sparse traffic costs almost no CPU.
 */
export class SpinPolicy {
  #penalty = 0;
  #skips = 0;

  /** Call once for each time that the server would otherwise sleep. */
  shouldSpin(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  /** A request arrived while polling. */
  hit(): void {
    this.#penalty >>= 1;
  }

  /** Polling was in vain. */
  missed(): void {
    this.#skips = this.#penalty;
    this.#penalty = Math.min(2 * this.#penalty + 1, MOST_SKIPS);
  }
}
