// Text that this command and the peer comparison both print.
import { availableParallelism, cpus, release } from "node:os";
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

export function formatSpread({ median, min, max }: Spread, digits: number): string {
  return `${formatNumber(median, digits)} (${formatNumber(min, digits)} to ${formatNumber(max, digits)})`;
}
