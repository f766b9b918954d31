// The results as tables of text.
import { formatNumber, formatSpread, formatTable } from "../src/bench/format.ts";
import type { Section, Table } from "./group.ts";
import type { Ratio, ServerResult, Summary } from "./summary.ts";

/** A result that is no ratio. */
export interface Figure {
  readonly name: string;
  readonly value: number;
  readonly unit: string;
  readonly detail?: string;
  /** The value must be under this. */
  readonly limit?: number;
  /** The situation to be measured did not come about, so the value cannot meet its limit. */
  readonly invalid?: boolean;
}

export const MISSED = "MISSED";

const THREE_DIGITS = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

export function formatVerdict(met: boolean): string {
  return met ? "met" : MISSED;
}

export function formatRate({ rate, cpu }: ServerResult): string {
  const operations = `${THREE_DIGITS.format(rate.median).replace("K", "k")}/s`;
  return Number.isNaN(cpu.median)
    ? operations
    : `${operations}, ${formatNumber(cpu.median, cpu.median < 100 ? 1 : 0)} µs`;
}

/** A loss on which no target is set. */
export function isSlower({ metric, median, target }: Ratio): boolean {
  return target === undefined && metric === "rate" && median < 1;
}

/** Several peers are modes of one program, whose name they start with. */
export function peerNameOf({ peers, peer }: Ratio): string {
  return peers.length > 1 ? peer.replace(/-.*/, "") : peer;
}

function formatRatio(ratio: Ratio): string {
  const spread = formatSpread(ratio, 2).replace(" to ", "–");
  if (ratio.met === undefined) return isSlower(ratio) ? `${spread} slower` : spread;
  return `${spread} ${ratio.metric === "rate" ? "≥" : "≤"} ${ratio.target} ${formatVerdict(ratio.met)}`;
}

function headingOf(ratio: Ratio): string {
  return `${ratio.server} / ${peerNameOf(ratio)}${{ rate: "", cpu: ", CPU", time: ", time" }[ratio.metric]}`;
}

function formatRequests({ requestsPerOperation = {} }: ServerResult): string {
  return Object.entries(requestsPerOperation)
    .filter(([, count]) => count >= 0.005)
    .map(([opcode, count]) => `${opcode} ${count.toFixed(2)}`)
    .join(", ");
}

/** One load in full, to be shown as soon as it is measured. */
export function formatSummary({ title, servers, ratios }: Summary): string {
  const rows = servers.map((result) => [
    result.server,
    formatSpread(result.rate, 0),
    Number.isNaN(result.cpu.median) ? "" : formatNumber(result.cpu.median, 1),
    formatRequests(result),
  ]);
  return [
    title,
    formatTable([["server", "operations/s", "CPU µs/op", "requests/op"], ...rows]),
    formatTable(ratios.map((ratio) => [headingOf(ratio), formatRatio(ratio)])),
  ].join("\n");
}

type Cell = readonly [heading: string, text: string];

function tableOf(summaries: readonly Summary[], cellsOf: (summary: Summary) => Cell[]): Table {
  const rows = summaries.map((summary) => ({ title: summary.title, cells: new Map(cellsOf(summary)) }));
  const headings = [...new Set(rows.flatMap(({ cells }) => [...cells.keys()]))];
  return [["", ...headings], ...rows.map(({ title, cells }) => [title, ...headings.map((at) => cells.get(at) ?? "")])];
}

function rateCells({ servers, ratios }: Summary): Cell[] {
  const timed = ratios.some((ratio) => ratio.metric === "time");
  return servers.map((result) => [
    result.server,
    timed ? `${formatNumber(result.time.median)} ms` : formatRate(result),
  ]);
}

const ratioCells = ({ ratios }: Summary) => ratios.map((ratio): Cell => [headingOf(ratio), formatRatio(ratio)]);

const MOST_COLUMNS = 7;

export function sectionOf(summaries: readonly Summary[]): Section {
  const whole = tableOf(summaries, (summary) => [...rateCells(summary), ...ratioCells(summary)]);
  const fits = (whole[0]?.length ?? 0) <= MOST_COLUMNS;
  const unequal = summaries.flatMap(({ title, unequalRequests }) =>
    unequalRequests.length > 0 ? `${title} (${unequalRequests.join(", ")})` : [],
  );
  return {
    tables: fits ? [whole] : [tableOf(summaries, rateCells), tableOf(summaries, ratioCells)],
    notes:
      unequal.length > 0 ? [`The kernel did not send every server the same requests in: ${unequal.join("; ")}.`] : [],
    results: summaries,
  };
}

export function sectionOfFigures(figures: readonly Figure[]): Section {
  const rows = figures.map(({ name, value, unit, limit, invalid, detail = "" }) => [
    name,
    `${formatNumber(value, 2)} ${unit}`,
    limit === undefined ? "" : `< ${limit} ${formatVerdict(!invalid && value < limit)}`,
    detail,
  ]);
  return { tables: [[["", "Measured", "Target", "Detail"], ...rows]], results: figures };
}
