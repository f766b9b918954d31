// The text form of a run of programs.

import { printable } from "../../../protocol/names.ts";
import { formatFigure, formatNumber, formatRounds, formatTargets, type Line, whyEnded } from "../format.ts";
import { spreadPercent } from "../statistics.ts";
import { MIB } from "../workloads.ts";
import type { ProgramResult } from "./measure.ts";
import type { ProgramsReport } from "./run.ts";

const LAYOUT = { columns: ["ms", "spread"], serverColumns: ["requests/file", "server CPU ms"], compared: "Speed" };

function lineOf(result: ProgramResult): Line {
  const { title, cache } = result;
  const named = { ...result, title: cache ? `${title}, ${cache}` : title, subject: title };
  if (result.status !== "measured") return { ...named, ...whyEnded(result) };
  const { milliseconds, server, rounds, notes } = result;
  const spread = rounds.length > 1 ? `±${formatNumber(spreadPercent(milliseconds))}%` : "-";
  const served = server ? [server.requestsPerFile, server.cpuMilliseconds] : [];
  return { ...named, cells: [formatFigure(milliseconds.median), spread, ...served.map(formatFigure)], remarks: notes };
}

export function formatProgramsReport({ machine, node, rounds, tree, targets, results }: ProgramsReport): string {
  const subject = tree
    ? `\n${printable(tree.path)}: ${formatNumber(tree.files)} files, ${formatNumber(tree.bytes / MIB, 1)} MiB`
    : "";
  const heading = `${machine}, Node ${node}; ${formatRounds(rounds)}${subject}`;
  return [heading, ...formatTargets(targets, results.map(lineOf), LAYOUT)].join("\n\n");
}
