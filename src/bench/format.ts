// Text that this command and the peer comparison both print.

import { availableParallelism, cpus, release } from "node:os";
import { printable } from "../../protocol/names.ts";
import type { Ended } from "./outcome.ts";
import type { Spread } from "./statistics.ts";

export function describeMachine(): string {
  return `${availableParallelism()} × ${cpus()[0]?.model}, Linux ${release()}`;
}

/** The columns from `firstRight` on are aligned to the right. */
export function formatTable(rows: readonly (readonly string[])[], firstRight = Number.POSITIVE_INFINITY): string {
  const width = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, column: number) => cell[column < firstRight ? "padEnd" : "padStart"](width(column));
  return rows.map((row) => `  ${row.map(pad).join("  ")}`.trimEnd()).join("\n");
}

export function formatNumber(value: number, digits = 0): string {
  return value.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

/** At least three significant digits, down to 1. */
export function formatFigure(value: number | null): string {
  return value === null ? "-" : formatNumber(value, value < 10 ? 2 : value < 100 ? 1 : 0);
}

export function formatSpread({ median, min, max }: Spread, digits: number): string {
  return `${formatNumber(median, digits)} (${formatNumber(min, digits)} to ${formatNumber(max, digits)})`;
}

export const formatRounds = (rounds: number) => `${rounds} ${rounds === 1 ? "round" : "rounds"}`;

/** A result as a report shows it. */
export interface Line {
  readonly target: number;
  readonly title: string;
  readonly cells: readonly string[];
  /** What the remarks are about. */
  readonly subject: string;
  readonly remarks: readonly string[];
  readonly ratio?: Spread | undefined;
}

export function whyEnded({ status, reason }: Ended): Pick<Line, "cells" | "remarks"> {
  return { cells: [status === "failed" ? "FAILED" : "skipped"], remarks: [`${status}: ${reason}`] };
}

/** A remark that several subjects share is printed once. */
function formatRemarks(lines: readonly Line[]): string[] {
  const subjects = new Map<string, Set<string>>();
  for (const { subject, remarks } of lines) {
    for (const remark of remarks) subjects.set(remark, (subjects.get(remark) ?? new Set()).add(subject));
  }
  return [...subjects].map(([remark, titles]) => printable(`  * ${[...titles].join(", ")}: ${remark}`));
}

interface Layout {
  readonly columns: readonly string[];
  /** These follow for a target whose server is known. */
  readonly serverColumns: readonly string[];
  /** What the ratios are of. */
  readonly compared: string;
}

/** A table for each target, and then its ratios to the first one. */
export function formatTargets(targets: readonly string[], all: readonly Line[], layout: Layout): string[] {
  const { columns, serverColumns, compared } = layout;
  const linesOf = (target: number) => all.filter((line) => line.target === target);
  const tables = targets.map((label, target) => {
    const lines = linesOf(target);
    const heading = [
      "",
      ...columns,
      ...(lines.some(({ cells }) => cells.length > columns.length) ? serverColumns : []),
    ];
    const table = formatTable([heading, ...lines.map(({ title, cells }) => [title, ...cells])], 1);
    return [printable(label), table, ...formatRemarks(lines)].join("\n");
  });
  const ratios = targets.flatMap((label, target) => {
    const rows = linesOf(target).flatMap(({ title, ratio }) => (ratio ? [[title, formatSpread(ratio, 2)]] : []));
    const heading = printable(`${compared} of ${label} over that of ${targets[0]}, round by round`);
    return rows.length > 0 ? `${heading}\n${formatTable(rows)}` : [];
  });
  return [...tables, ...ratios];
}
