import { decodeTrace, type RecordEvent, type TraceReader } from "../../recording/index.ts";
import { eventToJsonLine, headerToJsonLine } from "../json-lines.ts";
import { completes, type Entries, type Entry } from "./entries.ts";
import { type Filter, matcherOf, needsReply } from "./filter.ts";
import { HEADING, Lines } from "./lines.ts";

/** A request is listed when its reply comes, so that one that waits for ever holds nothing back. */
export function* textListing(
  trace: TraceReader,
  entries: Entries,
  options: Filter & { readonly verbose?: boolean },
): Generator<string, void> {
  const matches = matcherOf(options);
  const lines = new Lines(trace.header, options.verbose === true);
  let first = true;
  for (const event of decodeTrace(trace, { keepsWrites: false })) {
    const entry = entries.entryOf(event);
    if (event.type === "request") lines.keepDataOf(event);
    if (!completes(event) || !matches(entry)) continue;
    if (first) yield HEADING;
    first = false;
    yield lines.of(entry);
  }
}

function jsonLine(event: RecordEvent, { paths }: Entry): string {
  if (paths.length === 0) return eventToJsonLine(event);
  return eventToJsonLine(event, paths.length === 1 ? { path: paths[0] } : { path: paths[0], to: paths[1] });
}

/** Records keep their order, unless the filter must see a reply to choose its request. */
export function* jsonListing(trace: TraceReader, entries: Entries, filter: Filter): Generator<string, void> {
  const matches = matcherOf(filter);
  yield headerToJsonLine(trace.header);
  for (const event of decodeTrace(trace, { keepsWrites: needsReply(filter) })) {
    const entry = entries.entryOf(event);
    // INIT decides the layout of other messages, which would not import without it.
    const isInit = entry.type === "exchange" && entry.request.message?.operation === "INIT";
    if (!isInit && !matches(entry)) continue;
    if (entry.type === "exchange" && !isInit && needsReply(filter)) {
      if (!completes(event)) continue;
      yield jsonLine(entry.request, entry);
      if (entry.reply) yield jsonLine(entry.reply, entry);
    } else if (event.type !== "unanswered") yield jsonLine(event, entry);
  }
}
