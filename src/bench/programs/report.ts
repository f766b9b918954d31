// The text form of a run of programs.
import { printable } from "../../../protocol/names.ts";
import { formatFigure, formatNumber, formatRemarks, formatSpread, formatTable } from "../format.ts";
import { spreadPercent } from "../statistics.ts";
import { MIB } from "../workloads.ts";
import type { ProgramResult } from "./measure.ts";
import type { ProgramsReport } from "./run.ts";

const labelOf = ({ title, cache }: ProgramResult) => (cache ? `${title}, ${cache}` : title);

function cellsOf(result: ProgramResult): string[] {
  if (result.status !== "measured") return [result.status === "failed" ? "FAILED" : "skipped"];
  const { milliseconds, server, rounds } = result;
  const spread = rounds.length > 1 ? `±${formatNumber(spreadPercent(milliseconds))}%` : "-";
  const served = server ? [server.requestsPerFile, server.cpuMilliseconds] : [];
  return [formatFigure(milliseconds.median), spread, ...served.map(formatFigure)];
}

function formatTarget(label: string, results: readonly ProgramResult[]): string {
  const served = results.some((result) => result.status === "measured" && result.server);
  const heading = ["", "ms", "spread", ...(served ? ["requests/file", "server CPU ms"] : [])];
  const table = formatTable([heading, ...results.map((result) => [labelOf(result), ...cellsOf(result)])], 1);
  const remarks = results.map((result) => ({
    subject: result.title,
    remarks: result.status === "measured" ? result.notes : [`${result.status}: ${result.reason}`],
  }));
  return [printable(label), table, ...formatRemarks(remarks)].join("\n");
}

function formatRatios(label: string, first: string, results: readonly ProgramResult[]): string[] {
  const rows = results.flatMap((result) => (result.ratio ? [[labelOf(result), formatSpread(result.ratio, 2)]] : []));
  const heading = printable(`Speed of ${label} over that of ${first}, round by round`);
  return rows.length > 0 ? [`${heading}\n${formatTable(rows)}`] : [];
}

export function formatProgramsReport({ machine, node, rounds, tree, targets, results }: ProgramsReport): string {
  const resultsOf = (target: number) => results.filter((result) => result.target === target);
  const subject = tree
    ? `\n${printable(tree.path)}: ${formatNumber(tree.files)} files, ${formatNumber(tree.bytes / MIB, 1)} MiB`
    : "";
  return [
    `${machine}, Node ${node}; ${rounds} ${rounds === 1 ? "round" : "rounds"}${subject}`,
    ...targets.map((label, target) => formatTarget(label, resultsOf(target))),
    ...targets.flatMap((label, target) => formatRatios(label, targets[0] ?? "", resultsOf(target))),
  ].join("\n\n");
}
