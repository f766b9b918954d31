// Turns the rounds of one load into medians, ratios and request counts.

import { type Spread, spreadOf, sum } from "../src/bench/statistics.ts";
import type { Sample } from "./server.ts";

const METRICS = {
  /** Operations a second. */
  rate: (sample: Sample) => sample.operations / sample.seconds,
  /** Microseconds of the server's CPU for each operation, or NaN if that is not known. */
  cpu: (sample: Sample) => ((sample.cpuSeconds ?? Number.NaN) * 1e6) / sample.operations,
  /** Milliseconds for each operation. */
  time: (sample: Sample) => (sample.seconds * 1000) / sample.operations,
};

type Metric = keyof typeof METRICS;

export interface Comparison<Name = string> {
  readonly server: Name;
  /** The peer is whichever of these ran and has the best median. */
  readonly peers: readonly Name[];
  readonly metric: Metric;
  /** A floor for a rate, and otherwise a ceiling. */
  readonly target?: number;
}

export interface ServerResult extends Readonly<Record<Metric, Spread>> {
  readonly server: string;
  /** Undefined if it does not count them. */
  readonly requestsPerOperation: Readonly<Record<string, number>> | undefined;
  readonly rounds: readonly Sample[];
}

export interface Ratio extends Comparison, Spread {
  readonly peer: string;
  readonly met: boolean | undefined;
}

export interface Summary {
  readonly title: string;
  readonly servers: readonly ServerResult[];
  readonly ratios: readonly Ratio[];
  /** Opcodes that did not reach every server equally often. */
  readonly unequalRequests: readonly string[];
}

/** The kernel batches these by timing, so their counts differ even between equal servers. */
const BATCHED = ["FORGET", "BATCH_FORGET"];
/** Caches expire, and clients invalidate each other's, by timing too. Hence a fixed and a relative allowance. */
const allowance = (requestsPerOperation: number) => 0.05 + 0.1 * requestsPerOperation;

export function summarise(
  title: string,
  samples: ReadonlyMap<string, readonly Sample[]>,
  comparisons: readonly Comparison[],
): Summary {
  const servers = [...samples].map(([server, rounds]) => ({
    server,
    rate: spreadOf(rounds.map(METRICS.rate)),
    cpu: spreadOf(rounds.map(METRICS.cpu)),
    time: spreadOf(rounds.map(METRICS.time)),
    requestsPerOperation: rounds.every((round) => round.requests) ? requestsPerOperation(rounds) : undefined,
    rounds,
  }));
  const ratios = comparisons.flatMap((comparison) => ratioOf(comparison, servers) ?? []);
  return { title, servers, ratios, unequalRequests: unequalRequests(servers) };
}

function requestsPerOperation(rounds: readonly Sample[]): Record<string, number> {
  const operations = sum(rounds.map((round) => round.operations));
  const opcodes = [...new Set(rounds.flatMap((round) => Object.keys(round.requests ?? {})))].sort();
  return Object.fromEntries(
    opcodes.map((opcode) => [opcode, sum(rounds.map((round) => round.requests?.[opcode] ?? 0)) / operations]),
  );
}

function ratioOf(comparison: Comparison, results: readonly ServerResult[]): Ratio | undefined {
  const { server, peers, metric, target } = comparison;
  const direction = metric === "rate" ? 1 : -1;
  const own = results.find((result) => result.server === server);
  const [peer] = results
    .filter((result) => peers.includes(result.server))
    .sort((a, b) => direction * (b[metric].median - a[metric].median));
  if (!own || !peer) return undefined;

  const peerValues = peer.rounds.map(METRICS[metric]);
  const spread = spreadOf(own.rounds.map((round, index) => METRICS[metric](round) / (peerValues[index] ?? Number.NaN)));
  const met = target === undefined ? undefined : direction * (spread.median - target) >= 0;
  return { ...comparison, peer: peer.server, ...spread, met };
}

function unequalRequests(results: readonly ServerResult[]): string[] {
  const counts = results.flatMap((result) => (result.requestsPerOperation ? [result.requestsPerOperation] : []));
  return [...new Set(counts.flatMap(Object.keys))].filter((opcode) => {
    const { min, max } = spreadOf(counts.map((count) => count[opcode] ?? 0));
    return !BATCHED.includes(opcode) && max - min > allowance(min);
  });
}
