import type { Reply, Request } from "../../../protocol/types.ts";
import { decodeTrace, TraceReader } from "../../recording/index.ts";
import { PathTracker } from "../paths.ts";
import { pathOf } from "./source.ts";

/** A recorded request and its reply. */
export interface Exchange {
  /** The request's place among the trace's records, from 0. */
  readonly index: number;
  /** Nanoseconds from the start of the recording to the request. */
  readonly time: number;
  /** Nanoseconds from the request to its reply, if there is one. */
  readonly duration: number | undefined;
  readonly request: Request;
  /** Undefined if the request takes none, or the trace holds none that can be decoded. */
  readonly reply: Reply | undefined;
  /** What it acts on, not escaped: nothing, one path, or the source and destination of a rename, link or copy. */
  readonly paths: readonly string[];
}

/**
 * Reads a trace's exchanges in the order of their replies, leaving out requests that cannot be decoded.
 * @throws TraceError, when iterated, if the file is unreadable, foreign or corrupt.
 */
export function* readExchanges(file: string | URL): Generator<Exchange, void> {
  const tracker = new PathTracker();
  for (const event of decodeTrace(new TraceReader(pathOf(file)))) {
    if (event.type === "notification" && event.message) tracker.notified(event.message);
    if (event.type === "notification" || event.type === "unknown") continue;
    if (event.type === "request" && event.expectsReply) continue;
    const asked = event.type === "request" ? event : event.request;
    if (!asked?.message) continue;
    const { index, record, message: request } = asked;
    const reply = event.type === "reply" ? event.message : undefined;
    const duration = event.type === "reply" ? event.record.time - record.time : undefined;
    const paths = tracker.pathsOf(request);
    tracker.update(request, reply);
    yield { index, time: record.time, duration, request, reply, paths };
  }
}
