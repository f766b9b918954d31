import { basename } from "node:path";
import { describeErrno } from "../../../protocol/describe.ts";
import { printableJson } from "../../../protocol/names.ts";
import { causeOf, isSameFile, Output, TraceReader } from "../../recording/index.ts";
import { keepHeapSmall, warningsOf } from "../show/command.ts";
import { Entries } from "../show/entries.ts";
import type { Filter } from "../show/filter.ts";
import { printLines } from "../show/print.ts";
import { reportOf } from "./report.ts";
import { type SummaryOptions, summarise } from "./summary.ts";
import { summaryLines } from "./tables.ts";

export interface StatsOptions extends SummaryOptions {
  readonly json?: boolean;
  /** Where to write the report. */
  readonly html?: string;
}

function withReportFile(file: string, action: (output: Output) => void): void {
  try {
    const output = new Output(file);
    try {
      action(output);
    } finally {
      output.close();
    }
  } catch (error) {
    throw new Error(`Cannot write the report ${file}: ${causeOf((error as Error).cause ?? error)}.`);
  }
}

/** Fails now, and not after a long trace has been read. */
function checkReportFile(file: string, traceFile: string): void {
  withReportFile(file, () => {
    if (isSameFile(file, traceFile)) throw new Error("that is the trace itself");
  });
}

function filterNotes({ operation, path, pid, errno, errors }: Filter): string[] {
  const conditions = Object.entries({ operation, path, pid, errno: errno?.map(describeErrno) }).flatMap(
    ([name, items]) => (items ? `${name} ${items.join(" or ")}` : []),
  );
  if (errors) conditions.push("errors");
  return conditions.length > 0 ? [`Filtered by ${conditions.join("; ")}.`] : [];
}

/** Prints a trace's statistics to stdout, and resolves with any warnings. */
export async function showStats(file: string, options: StatsOptions): Promise<string[]> {
  keepHeapSmall();
  const trace = new TraceReader(file);
  if (options.html !== undefined) checkReportFile(options.html, file);
  const entries = new Entries();
  const summary = summarise(trace, entries, options);
  const warnings = warningsOf(trace, entries);
  if (options.html !== undefined) {
    const report = reportOf(summary, basename(file), [...filterNotes(options), ...warnings]);
    withReportFile(options.html, (output) => {
      output.write(Buffer.from(report));
      output.publish();
    });
  }
  await printLines(options.json ? [printableJson(summary)] : summaryLines(summary), process.stdout);
  return warnings;
}
