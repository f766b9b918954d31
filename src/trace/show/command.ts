import { setFlagsFromString } from "node:v8";
import { TraceReader } from "../../recording/index.ts";
import { Entries, MAX_INODES } from "./entries.ts";
import type { Filter } from "./filter.ts";
import { jsonListing, textListing } from "./listing.ts";
import { printLines } from "./print.ts";
import { countText } from "./text.ts";

export interface ShowOptions extends Filter {
  readonly json?: boolean;
  readonly verbose?: boolean;
}

/** On a large machine, V8 otherwise lets garbage grow to several times what is live. */
export function keepHeapSmall(): void {
  setFlagsFromString("--heap-growing-percent=30");
}

/** What a reader should know, once the trace has been read. */
export function warningsOf({ truncatedAt }: TraceReader, { tracker }: Entries): string[] {
  const warnings: string[] = [];
  if (truncatedAt !== undefined) {
    warnings.push(`The last record, at byte ${truncatedAt}, is cut short and was left out.`);
  }
  if (tracker.dropped > 0) {
    warnings.push(`Over ${countText(MAX_INODES)} inodes were live at once, so idle ones may appear as <inode N>.`);
  }
  return warnings;
}

/** Prints a trace to stdout, and resolves with any warnings. */
export async function showTrace(file: string, options: ShowOptions): Promise<string[]> {
  keepHeapSmall();
  const trace = new TraceReader(file);
  const entries = new Entries();
  await printLines((options.json ? jsonListing : textListing)(trace, entries, options), process.stdout);
  return warningsOf(trace, entries);
}
