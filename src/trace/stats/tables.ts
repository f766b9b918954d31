// The tables that the terminal and the report share. Their cells are safe on a terminal.
import { bytesText, countText, durationText, pathText } from "../show/text.ts";
import type { OperationSummary, Summary } from "./summary.ts";
import type { Traffic } from "./traffic.ts";

export interface Table {
  readonly title: string;
  /** Columns of figures are aligned right. */
  readonly columns: readonly { readonly heading: string; readonly figures: boolean }[];
  readonly rows: readonly (readonly string[])[];
  readonly note?: string | undefined;
}

const NOTHING = "-";
const words = (heading: string) => ({ heading, figures: false });
const figures = (...headings: string[]) => headings.map((heading) => ({ heading, figures: true }));
const unlessZero = (value: number | undefined, text: (value: number) => string) => (value ? text(value) : NOTHING);

/** Pairs of a label and a figure. Those for rare things appear only when there are any. */
export function totalsOf(summary: Summary): [string, string][] {
  const { requests, durationNanoseconds, unanswered, malformed, notifications } = summary;
  const totals: [string, string][] = [["Requests", countText(requests)]];
  if (durationNanoseconds > 0) {
    const rate = (requests * 1e9) / durationNanoseconds;
    totals.push(["Duration", durationText(durationNanoseconds)]);
    totals.push(["Rate", `${rate < 10 ? rate.toFixed(2) : countText(rate)}/s`]);
  }
  totals.push(["Read", bytesText(summary.bytesRead)], ["Written", bytesText(summary.bytesWritten)]);
  totals.push(["Errors", countText(summary.errors)]);
  const rare = { Unanswered: unanswered, Malformed: malformed, Notifications: notifications };
  for (const [label, count] of Object.entries(rare)) if (count > 0) totals.push([label, countText(count)]);
  return totals;
}

function counts({ requests, errors }: Traffic): string[] {
  return [countText(requests), unlessZero(errors, countText)];
}

function operationRow([name, operation]: [string, OperationSummary]): string[] {
  const { latency, bytesRead, bytesWritten, nanoseconds, errnos, unanswered } = operation;
  const percentiles = (["p50", "p90", "p99", "max"] as const).map((key) =>
    latency ? durationText(latency[key] * 1000) : NOTHING,
  );
  const failures = Object.entries(unanswered ? { ...errnos, unanswered } : errnos);
  return [
    name,
    ...counts(operation),
    unlessZero(bytesRead + bytesWritten, bytesText),
    ...percentiles,
    unlessZero(nanoseconds, durationText),
    failures.map(([failure, count]) => `${countText(count)} ${failure}`).join(", "),
  ];
}

export function operationsTable({ operations }: Summary): Table {
  return {
    title: "Operations",
    columns: [
      words("Operation"),
      ...figures("Requests", "Errors", "Bytes", "p50", "p90", "p99", "Max", "Total"),
      words("Failures"),
    ],
    rows: Object.entries(operations).map(operationRow),
  };
}

export function pathsTable({ paths }: Summary): Table {
  const uncounted = Math.max(0, ...paths.map((path) => path.uncounted));
  return {
    title: "Busiest paths",
    columns: [...figures("Requests", "Errors", "Read", "Written", "Total"), words("Path")],
    rows: paths.map((path) => [
      ...counts(path),
      unlessZero(path.bytesRead, bytesText),
      unlessZero(path.bytesWritten, bytesText),
      unlessZero(path.nanoseconds, durationText),
      pathText(path.path),
    ]),
    note: uncounted
      ? `The trace has too many paths to count exactly: a row may lack up to ${countText(uncounted)} requests.`
      : undefined,
  };
}

function* tableLines({ columns, rows, note }: Table): Generator<string, void> {
  if (rows.length === 0) return;
  const all = [columns.map(({ heading }) => heading.toUpperCase()), ...rows];
  const widths = columns.map((_, column) => Math.max(...all.map((row) => row[column]?.length ?? 0)));
  const pad = (cell: string, column: number) =>
    cell[columns[column]?.figures ? "padStart" : "padEnd"](widths[column] ?? 0);
  yield "";
  for (const row of all) yield row.map(pad).join("  ").trimEnd();
  if (note) yield note;
}

export function* summaryLines(summary: Summary): Generator<string, void> {
  yield totalsOf(summary)
    .map(([label, figure]) => `${label}: ${figure}`)
    .join("  ");
  yield* tableLines(operationsTable(summary));
  yield* tableLines(pathsTable(summary));
}
