import type { Aspect } from "./options.ts";

/** A reply that does not mean what the recorded one or the reference's does, or a replay that sent too little. */
export interface Difference {
  /** The request's place among the trace's records, from 0. It is -1 if no recorded request is concerned. */
  readonly index: number;
  readonly operation: string;
  /** The recorded request, as one line that is safe on a terminal. */
  readonly request: string;
  /** What it acts on, not escaped. Empty if it names no file. */
  readonly path: string;
  /** "reply" if none came in time. */
  readonly aspect: Aspect | "reply";
  readonly expected: string;
  readonly actual: string;
}

/** How often something was left out, and why. */
export interface Omission {
  readonly reason: string;
  readonly operation: string;
  readonly count: number;
}

export interface ReplayResult {
  /** In the order in which they were found. Later ones may follow from the first. */
  readonly differences: readonly Difference[];
  /** The recorded requests that were reached: those `sent`, and those in `notSent`. */
  readonly requests: number;
  readonly sent: number;
  /** Requests of the replay's own, where one recorded request takes several on this backend. */
  readonly added: number;
  readonly notSent: readonly Omission[];
  /** Replies that were compared in part or not at all, and records that are no request or reply. */
  readonly notCompared: readonly Omission[];
  /** Why the replay ended before the trace did. */
  readonly stopped: "timeout" | "maxDifferences" | undefined;
  /** The byte offset of a last record that was cut short. */
  readonly truncatedAt: number | undefined;
  readonly seconds: number;
  readonly requestsPerSecond: number;
}

class Omissions {
  readonly #counts = new Map<string, Map<string, number>>();

  add(operation: string, reason: string, count = 1): void {
    const counts = this.#counts.get(reason) ?? new Map<string, number>();
    this.#counts.set(reason, counts.set(operation, (counts.get(operation) ?? 0) + count));
  }

  reword(reason: string, better: string): void {
    for (const [operation, count] of this.#counts.get(reason) ?? []) this.add(operation, better, count);
    this.#counts.delete(reason);
  }

  list(): Omission[] {
    return [...this.#counts].flatMap(([reason, counts]) =>
      Array.from(counts, ([operation, count]) => ({ reason, operation, count })),
    );
  }
}

export class Tally {
  requests = 0;
  sent = 0;
  added = 0;
  readonly notSent = new Omissions();
  readonly notCompared = new Omissions();
}
