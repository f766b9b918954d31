// The text form of a report.
import { printable } from "../../protocol/names.ts";
import { formatFigure, formatNumber, formatRemarks, formatSpread, formatTable } from "./format.ts";
import type { Report, Result } from "./run.ts";
import { spreadPercent } from "./statistics.ts";
import { titleOf, WORKLOADS } from "./workloads.ts";

const CLIENT_COLUMNS = ["ops/s", "spread", "p50 µs", "p99 µs", "p99.9 µs"];
const SERVER_COLUMNS = ["requests/s", "req/op", "CPU µs/req"];

/** Past this spread, in percent, the median says little. */
const NOISY_SPREAD = 25;
const NOISY = `the rounds differ by over ±${NOISY_SPREAD}%, so do not rely on the rate; use longer rounds on an idle machine`;

function cellsOf(result: Result): string[] {
  if (result.status !== "measured") return [result.status === "failed" ? "FAILED" : "skipped"];
  const { operationsPerSecond: rate, latencyMicroseconds: latency, server } = result;
  const spread = result.rounds.length > 1 ? `±${formatNumber(spreadPercent(rate))}%` : "-";
  const served = server
    ? [server.requestsPerSecond, server.requestsPerOperation, server.cpuMicrosecondsPerRequest]
    : [];
  return [formatFigure(rate.median), spread, ...[latency.p50, latency.p99, latency.p999, ...served].map(formatFigure)];
}

function remarksOf(result: Result): readonly string[] {
  if (result.status !== "measured") return [`${result.status}: ${result.reason}`];
  return spreadPercent(result.operationsPerSecond) > NOISY_SPREAD ? [...result.notes, NOISY] : result.notes;
}

function formatTarget(label: string, results: readonly Result[]): string {
  const served = results.some((result) => result.status === "measured" && result.server);
  const rows = results.map((result) => [titleOf(result), ...cellsOf(result)]);
  const table = formatTable([["", ...CLIENT_COLUMNS, ...(served ? SERVER_COLUMNS : [])], ...rows], 1);
  const remarks = results.map((result) => ({ subject: WORKLOADS[result.workload].title, remarks: remarksOf(result) }));
  return [printable(label), table, ...formatRemarks(remarks)].join("\n");
}

function formatRatios(label: string, first: string, results: readonly Result[]): string[] {
  const rows = results.flatMap((result) => (result.ratio ? [[titleOf(result), formatSpread(result.ratio, 2)]] : []));
  const heading = printable(`Rate of ${label} over that of ${first}, round by round`);
  return rows.length > 0 ? [`${heading}\n${formatTable(rows)}`] : [];
}

export function formatReport({ machine, node, mounted, rounds, roundSeconds, targets, results }: Report): string {
  const resultsOf = (target: number) => results.filter((result) => result.target === target);
  const method = `${rounds} ${rounds === 1 ? "round" : "rounds"} of ${roundSeconds} s${mounted ? "" : ", over the loopback"}`;
  return [
    `${machine}, Node ${node}; ${method}`,
    ...targets.map((label, target) => formatTarget(label, resultsOf(target))),
    ...targets.flatMap((label, target) => formatRatios(label, targets[0] ?? "", resultsOf(target))),
  ].join("\n\n");
}
