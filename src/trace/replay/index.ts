import { describeRequest } from "../../../protocol/describe.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { OptionError } from "../../options/index.ts";
import { TraceError, TraceReader } from "../../recording/index.ts";
import { playAgainst } from "./against.ts";
import { type Exchange, readExchanges } from "./exchanges.ts";
import { type ReplayOptions, settingsFrom } from "./options.ts";
import { play } from "./play.ts";
import { coverageFinding, type Difference, type Finding, type ReplayResult, Tally } from "./result.ts";
import { Schedule } from "./schedule.ts";
import { pathOf, withRereadable } from "./source.ts";

export { settingsFrom, withRereadable };

/**
 * Sends a trace's requests to a filesystem through the dispatcher, with no mount, and compares the replies by meaning:
 * with the recorded ones, or with those of the filesystem given as `against`.
 * Each should hold what the recorded one did at the start. It is written to, and destroyed at the end.
 * A difference or a timeout is part of the result, not an error.
 * @throws TraceError for an unreadable trace, TypeError for a bad option, or what a filesystem's `init` throws.
 */
export async function replay(
  file: string | URL,
  filesystem: Filesystem,
  options: ReplayOptions = {},
): Promise<ReplayResult> {
  const settings = settingsFrom(options);
  const { against } = options;
  if (against && against === filesystem) {
    throw new OptionError("A filesystem cannot be its own reference, since the replay changes it. Make a second one.");
  }
  return withRereadable(pathOf(file), async (path) => {
    const { findings, tally, stopped, truncatedAt, seconds } = await (against
      ? playAgainst(path, filesystem, against, settings)
      : play(path, filesystem, settings));
    // After a difference, what could not be sent mostly follows from it.
    const shortfall = settings.compare.coverage && findings.length === 0 && coverageFinding(tally);
    return {
      differences: describeFindings(path, shortfall ? [shortfall] : findings),
      requests: tally.requests,
      sent: tally.sent,
      added: tally.added,
      notSent: tally.notSent.list(),
      notCompared: tally.notCompared.list(),
      stopped,
      truncatedAt,
      seconds,
      requestsPerSecond: seconds > 0 ? tally.sent / seconds : 0,
    };
  });
}

/** The operation of the trace's first request that would change a filesystem, if it has any. */
export function firstWrite(file: string): string | undefined {
  const reader = new TraceReader(file);
  try {
    const schedule = new Schedule(reader, new Tally());
    for (let step = schedule.next(); step; step = schedule.next()) if (step.writes) return step.name;
    return undefined;
  } finally {
    reader.close();
  }
}

function findExchanges(file: string, wanted: Set<number>): Map<number, Exchange> {
  const found = new Map<number, Exchange>();
  try {
    for (const exchange of wanted.size > 0 ? readExchanges(file) : []) {
      if (wanted.has(exchange.index) && found.set(exchange.index, exchange).size === wanted.size) break;
    }
  } catch (error) {
    // Damage past the point where the replay stopped takes nothing from what it found.
    if (!(error instanceof TraceError)) throw error;
  }
  return found;
}

/** Gives each finding its request and path. The trace is read again, so that a replay that agrees never pays for it. */
function describeFindings(file: string, findings: readonly Finding[]): Difference[] {
  const exchanges = findExchanges(file, new Set(findings.map(({ index }) => index).filter((index) => index >= 0)));
  return findings.map(({ index, operation, aspect, expected, actual, entry }) => {
    const exchange = exchanges.get(index);
    const own = exchange?.paths[0] ?? "";
    const path = entry === undefined ? own : `${own.replace(/\/$/, "")}/${entry}`;
    const request = exchange ? describeRequest(exchange.request) : operation;
    return { index, operation, request, path, aspect, expected, actual };
  });
}
