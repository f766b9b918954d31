// Text that this command and the peer comparison both print.
import { availableParallelism, cpus, release } from "node:os";
import { printable } from "../../protocol/names.ts";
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

/** A remark that several subjects share is printed once. */
export function formatRemarks(all: readonly { subject: string; remarks: readonly string[] }[]): string[] {
  const subjects = new Map<string, Set<string>>();
  for (const { subject, remarks } of all) {
    for (const remark of remarks) subjects.set(remark, (subjects.get(remark) ?? new Set()).add(subject));
  }
  return [...subjects].map(([remark, titles]) => printable(`  * ${[...titles].join(", ")}: ${remark}`));
}

export function formatSpread({ median, min, max }: Spread, digits: number): string {
  return `${formatNumber(median, digits)} (${formatNumber(min, digits)} to ${formatNumber(max, digits)})`;
}
