// The text form of the results.
import { formatNumber, formatSpread, formatTable } from "../src/bench/format.ts";
import type { Ratio, ServerResult, Summary } from "./summary.ts";
import { WORKLOADS } from "./tables.ts";

export function formatVerdict(met: boolean | undefined): string {
  if (met === undefined) return "";
  return met ? "met" : "MISSED";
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
