// A replay that sent little has shown little, and must not pass for one that agreed.
import { countText } from "../show/text.ts";
import type { Finding } from "./finding.ts";
import type { Tally } from "./result.ts";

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

const NEEDLESS: readonly string[] = Object.values(Needless);

/** A finding if the requests that could not be sent outnumber those that were. */
export function coverageFinding({ sent, notSent }: Tally): Finding | undefined {
  const missed = notSent
    .list()
    .filter(({ reason }) => !NEEDLESS.includes(reason))
    .reduce((sum, { count }) => sum + count, 0);
  if (missed <= sent) return undefined;
  const actual = `${countText(missed)} of ${countText(missed + sent)} requests could not be sent`;
  return { index: -1, operation: "", aspect: "coverage", expected: "at least half of the requests sent", actual };
}
