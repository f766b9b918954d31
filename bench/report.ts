// The text form of the results.
import { availableParallelism, cpus, release } from "node:os";
import type { Spread } from "./statistics.ts";
import type { Ratio, ServerResult, Summary } from "./summary.ts";
import { WORKLOADS } from "./tables.ts";

export function describeMachine(): string {
  return `${availableParallelism()} × ${cpus()[0]?.model}, Linux ${release()}`;
}

export function formatTable(rows: readonly (readonly string[])[]): string {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(width(column))).join("  "));
  return lines.map((line) => `  ${line}`.trimEnd()).join("\n");
}

export function formatNumber(value: number, digits = 0): string {
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

export function formatVerdict(met: boolean | undefined): string {
  if (met === undefined) return "";
  return met ? "met" : "MISSED";
}

export function formatSpread({ median, min, max }: Spread, digits: number): string {
  return `${formatNumber(median, digits)} (${formatNumber(min, digits)} to ${formatNumber(max, digits)})`;
}

function formatRequests({ requestsPerOperation }: ServerResult): string {
  return Object.entries(requestsPerOperation)
    .filter(([, count]) => count >= 0.005)
    .map(([opcode, count]) => `${opcode} ${count.toFixed(2)}`)
    .join(", ");
}

function ratioCells(ratio: Ratio): string[] {
  const target = ratio.target === undefined ? "" : `target ${ratio.metric === "rate" ? "≥" : "≤"} ${ratio.target}`;
  return [`${ratio.server} / ${ratio.peer}`, ratio.metric, formatSpread(ratio, 2), target, formatVerdict(ratio.met)];
}

function titleOf({ workload, clients }: Summary): string {
  return `${WORKLOADS[workload].title}, ${clients} ${clients === 1 ? "client" : "clients"}`;
}

export function formatSummary(summary: Summary): string {
  const servers = summary.servers.map((result) => [
    result.server,
    formatSpread(result.rate, 0),
    formatNumber(result.cpu.median, 1),
    formatRequests(result),
  ]);
  const unequal = summary.unequalRequests.join(", ");
  return [
    titleOf(summary),
    formatTable([["server", "operations/s", "CPU µs/op", "requests/op"], ...servers]),
    formatTable(summary.ratios.map(ratioCells)),
    unequal && `  The servers did not get the same requests: ${unequal}`,
  ]
    .filter(Boolean)
    .join("\n");
}

/** Every ratio that has a target, in one table. */
export function formatTargets(summaries: readonly Summary[]): string {
  const rows = (metric: Ratio["metric"]) =>
    summaries.flatMap((summary) =>
      summary.ratios
        .filter((ratio) => ratio.metric === metric && ratio.target !== undefined)
        .map((ratio) => [titleOf(summary), ...ratioCells(ratio)]),
    );
  return formatTable([...rows("rate"), ...rows("cpu")]);
}
