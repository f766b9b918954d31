import { countText } from "../show/text.ts";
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

/** A difference, before its request is described. */
export interface Finding extends Omit<Difference, "request" | "path"> {
  /** The entry of a listing that it concerns. */
  readonly entry?: string | undefined;
}

/** The reasons for not sending a request that leave nothing untested. */
export const Needless = {
  connected: "the replay has a connection already",
  ending: "the replay ends the connection itself",
  declined: "the recorded server declined it",
  referenceDeclined: "the reference declined it",
  interrupted: "an interrupt kept it from taking effect",
  notWaiting: "its target was not waiting",
  retrieval: "it answers a notification of the recorded server",
} as const;

/** The reasons that several players give, or that a replay against a reference words anew. */
export const UNKNOWN_INODE = "its inode was looked up before the trace began, or is missing on the backend";
export const NOT_OPEN = "the backend did not open its file";
export const LEAVES_LOCKS = "the backend leaves locks to the kernel";

const NEEDLESS: readonly string[] = Object.values(Needless);

/** A replay that left out more than it sent has shown little, and must not pass for one that agreed. */
export function coverageFinding({ sent, notSent }: Tally): Finding | undefined {
  const missed = notSent
    .list()
    .filter(({ reason }) => !NEEDLESS.includes(reason))
    .reduce((sum, { count }) => sum + count, 0);
  if (missed <= sent) return undefined;
  const actual = `${countText(missed)} of ${countText(missed + sent)} requests could not be sent`;
  return { index: -1, operation: "", aspect: "coverage", expected: "at least half of the requests sent", actual };
}
