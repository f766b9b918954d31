// Turns the rounds of one load into medians, ratios and request counts.

import { type Spread, spreadOf, sum } from "../src/bench/statistics.ts";
import type { Load, Sample } from "./server.ts";
import { COMPARISONS, type Comparison, type ServerName, type WorkloadName } from "./tables.ts";

export interface ServerResult {
  readonly server: ServerName;
  /** Operations a second. */
  readonly rate: Spread;
  /** Microseconds of the server's CPU for each operation. */
  readonly cpu: Spread;
  readonly requestsPerOperation: Readonly<Record<string, number>>;
  readonly rounds: readonly Sample[];
}

export interface Ratio extends Spread {
  readonly server: ServerName;
  readonly peer: ServerName;
  readonly metric: Comparison["metric"];
  readonly target: number | undefined;
  readonly met: boolean | undefined;
}

export interface Summary extends Load {
  readonly workload: WorkloadName;
  readonly servers: readonly ServerResult[];
  readonly ratios: readonly Ratio[];
  /** Opcodes that did not reach every server equally often. */
  readonly unequalRequests: readonly string[];
}

const METRICS = {
  rate: (sample: Sample) => sample.operations / sample.seconds,
  cpu: (sample: Sample) => (sample.cpuSeconds * 1e6) / sample.operations,
};

/** The kernel batches these by timing, so their counts differ even between equal servers. */
const BATCHED = ["FORGET", "BATCH_FORGET"];
/** Caches expire, and clients invalidate each other's, by timing too. Hence a fixed and a relative allowance. */
const allowance = (requestsPerOperation: number) => 0.05 + 0.1 * requestsPerOperation;

export function summarise(
  load: Pick<Summary, "workload" | "clients">,
  samples: ReadonlyMap<ServerName, readonly Sample[]>,
): Summary {
  const servers = [...samples].map(([server, rounds]) => ({
    server,
    rate: spreadOf(rounds.map(METRICS.rate)),
    cpu: spreadOf(rounds.map(METRICS.cpu)),
    requestsPerOperation: requestsPerOperation(rounds),
    rounds,
  }));
  const ratios = COMPARISONS.flatMap((comparison) => ratioOf(comparison, load, servers) ?? []);
  return { ...load, servers, ratios, unequalRequests: unequalRequests(servers) };
}

function requestsPerOperation(rounds: readonly Sample[]): Record<string, number> {
  const operations = sum(rounds.map((round) => round.operations));
  const opcodes = [...new Set(rounds.flatMap((round) => Object.keys(round.requests)))].sort();
  return Object.fromEntries(
    opcodes.map((opcode) => [opcode, sum(rounds.map((round) => round.requests[opcode] ?? 0)) / operations]),
  );
}

function ratioOf(comparison: Comparison, load: Load, results: readonly ServerResult[]): Ratio | undefined {
  const { server, peers, metric } = comparison;
  const direction = metric === "rate" ? 1 : -1;
  const own = results.find((result) => result.server === server);
  const [peer] = results
    .filter((result) => peers.includes(result.server))
    .sort((a, b) => direction * (b[metric].median - a[metric].median));
  if (!own || !peer) return undefined;

  const peerValues = peer.rounds.map(METRICS[metric]);
  const spread = spreadOf(own.rounds.map((round, index) => METRICS[metric](round) / (peerValues[index] ?? Number.NaN)));
  const target = comparison.target?.(load);
  const met = target === undefined ? undefined : direction * (spread.median - target) >= 0;
  return { server, peer: peer.server, metric, ...spread, target, met };
}

function unequalRequests(results: readonly ServerResult[]): string[] {
  const opcodes = new Set(results.flatMap((result) => Object.keys(result.requestsPerOperation)));
  return [...opcodes].filter((opcode) => {
    const { min, max } = spreadOf(results.map((result) => result.requestsPerOperation[opcode] ?? 0));
    return !BATCHED.includes(opcode) && max - min > allowance(min);
  });
}
