// The text form of a report.
import { formatFigure, formatNumber, formatRounds, formatTargets, type Line, whyEnded } from "./format.ts";
import type { Report, Result } from "./run.ts";
import { spreadPercent } from "./statistics.ts";
import { titleOf, WORKLOADS } from "./workloads.ts";

const LAYOUT = {
  columns: ["ops/s", "spread", "p50 µs", "p99 µs", "p99.9 µs"],
  serverColumns: ["requests/s", "req/op", "CPU µs/req"],
  compared: "Rate",
};

/** Past this spread, in percent, the median says little. */
const NOISY_SPREAD = 25;
const NOISY = `the rounds differ by over ±${NOISY_SPREAD}%, so do not rely on the rate; use longer rounds on an idle machine`;

function lineOf(result: Result): Line {
  const named = { ...result, title: titleOf(result), subject: WORKLOADS[result.workload].title };
  if (result.status !== "measured") return { ...named, ...whyEnded(result) };
  const { operationsPerSecond: rate, latencyMicroseconds: latency, server, notes } = result;
  const spread = result.rounds.length > 1 ? `±${formatNumber(spreadPercent(rate))}%` : "-";
  const served = server
    ? [server.requestsPerSecond, server.requestsPerOperation, server.cpuMicrosecondsPerRequest]
    : [];
  const cells = [
    formatFigure(rate.median),
    spread,
    ...[latency.p50, latency.p99, latency.p999, ...served].map(formatFigure),
  ];
  return { ...named, cells, remarks: spreadPercent(rate) > NOISY_SPREAD ? [...notes, NOISY] : notes };
}

export function formatReport({ machine, node, mounted, rounds, roundSeconds, targets, results }: Report): string {
  const method = `${formatRounds(rounds)} of ${roundSeconds} s${mounted ? "" : ", over the loopback"}`;
  return [`${machine}, Node ${node}; ${method}`, ...formatTargets(targets, results.map(lineOf), LAYOUT)].join("\n\n");
}
