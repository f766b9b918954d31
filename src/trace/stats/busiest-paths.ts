import { addTraffic, noTraffic, type Traffic } from "./traffic.ts";

const MAX_PATHS = 20_000;
const MAX_CHARACTERS = 4_000_000;

export interface PathTraffic extends Traffic {
  readonly path: string;
  /** Up to this many earlier requests are missing from the figures. It is 0 unless the trace has very many paths. */
  readonly uncounted: number;
}

const mostRequests = ({ requests, uncounted }: PathTraffic) => requests + uncounted;

/** Finds the paths with most requests in bounded memory, by lossy counting. */
export class BusiestPaths {
  readonly #tallies = new Map<string, PathTraffic>();
  #characters = 0;
  /** No path that was dropped had more requests than this. */
  #floor = 0;

  add(path: string, traffic: Traffic): void {
    let tally = this.#tallies.get(path);
    if (!tally) {
      if (this.#tallies.size >= MAX_PATHS || this.#characters > MAX_CHARACTERS) this.#dropQuieterHalf();
      tally = { path, uncounted: this.#floor, ...noTraffic() };
      this.#tallies.set(path, tally);
      this.#characters += path.length;
    }
    addTraffic(tally, traffic);
  }

  top(count: number): PathTraffic[] {
    return [...this.#tallies.values()].sort((a, b) => b.requests - a.requests).slice(0, count);
  }

  #dropQuieterHalf(): void {
    const tallies = [...this.#tallies.values()].sort((a, b) => mostRequests(b) - mostRequests(a));
    for (const tally of tallies.slice(tallies.length >> 1)) {
      this.#floor = Math.max(this.#floor, mostRequests(tally));
      this.#tallies.delete(tally.path);
      this.#characters -= tally.path.length;
    }
  }
}
