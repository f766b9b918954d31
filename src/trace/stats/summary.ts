import { describeErrno } from "../../../protocol/describe.ts";
import { decodeTrace, type TraceHeader, type TraceRecord } from "../../recording/index.ts";
import { completes, type Entries, type Entry, type Exchange, isUnanswered, problemOf } from "../show/entries.ts";
import { type Filter, matcherOf } from "../show/filter.ts";
import { BusiestPaths, type PathTraffic } from "./busiest-paths.ts";
import { Latencies, type Latency } from "./latencies.ts";
import { Timeline } from "./timeline.ts";
import { addTraffic, noTraffic, type Traffic } from "./traffic.ts";

export interface OperationSummary extends Traffic {
  readonly unanswered: number;
  /** Counts by name, the most frequent first. */
  readonly errnos: Readonly<Record<string, number>>;
  /** Null if no request was answered, or the trace has no times. */
  readonly latency: Latency | null;
}

export interface Summary extends Traffic {
  readonly trace: TraceHeader;
  /** From the first record to the last. */
  readonly durationNanoseconds: number;
  readonly unanswered: number;
  readonly notifications: number;
  /** Messages that cannot be decoded, and replies to no request. */
  readonly malformed: number;
  /** By name, the most frequent first. */
  readonly operations: Readonly<Record<string, OperationSummary>>;
  readonly paths: readonly PathTraffic[];
  /** Requests by their time of arrival. The first interval begins at `startNanoseconds` into the recording. */
  readonly timeline: {
    readonly startNanoseconds: number;
    readonly intervalNanoseconds: number;
    readonly intervals: readonly Traffic[];
  };
}

function trafficOf({ request, reply }: Exchange): Traffic {
  const traffic = noTraffic();
  traffic.requests = 1;
  if (reply) traffic.nanoseconds = Math.max(0, reply.record.time - request.record.time);
  const answer = reply?.message;
  if (answer?.errno !== undefined) traffic.errors = 1;
  else if (answer?.operation === "READ") traffic.bytesRead = answer.data.length;
  else if (answer?.operation === "WRITE" || answer?.operation === "COPY_FILE_RANGE") {
    traffic.bytesWritten = answer.body.size;
  } else if (answer?.operation === "COPY_FILE_RANGE_64") traffic.bytesWritten = Number(answer.body.bytes_copied);
  return traffic;
}

class OperationTally {
  readonly traffic = noTraffic();
  readonly #errnos = new Map<number, number>();
  readonly #latencies = new Latencies();
  #unanswered = 0;

  add(exchange: Exchange, traffic: Traffic): void {
    addTraffic(this.traffic, traffic);
    if (isUnanswered(exchange)) this.#unanswered++;
    if (exchange.reply) this.#latencies.add(traffic.nanoseconds);
    const errno = exchange.reply?.message?.errno;
    if (errno !== undefined) this.#errnos.set(errno, (this.#errnos.get(errno) ?? 0) + 1);
  }

  summary(timed: boolean): OperationSummary {
    const errnos = [...this.#errnos].sort((a, b) => b[1] - a[1]);
    return {
      ...this.traffic,
      unanswered: this.#unanswered,
      errnos: Object.fromEntries(errnos.map(([errno, count]) => [describeErrno(errno), count])),
      latency: timed ? this.#latencies.summary() : null,
    };
  }
}

class Tally {
  readonly #total = noTraffic();
  readonly #counts = { unanswered: 0, notifications: 0, malformed: 0 };
  readonly #operations = new Map<string, OperationTally>();
  readonly #paths = new BusiestPaths();
  readonly #timeline = new Timeline();
  #start: number | undefined;
  #duration = 0;

  passed(time: number): void {
    this.#start ??= time;
    this.#duration = Math.max(this.#duration, time - this.#start);
  }

  add(entry: Entry): void {
    if (problemOf(entry)) this.#counts.malformed++;
    if (entry.type === "lone") {
      if (entry.event.type === "notification") this.#counts.notifications++;
      return;
    }
    const traffic = trafficOf(entry);
    addTraffic(this.#total, traffic);
    if (isUnanswered(entry)) this.#counts.unanswered++;
    const name = entry.request.message?.operation ?? "MALFORMED";
    if (!this.#operations.has(name)) this.#operations.set(name, new OperationTally());
    this.#operations.get(name)?.add(entry, traffic);
    this.#timeline.add(entry.request.record.time - (this.#start ?? 0), traffic);
    // A rename, link or copy counts for its destination.
    const path = entry.paths.at(-1);
    if (path !== undefined) this.#paths.add(path, traffic);
  }

  summary(trace: TraceHeader, top: number): Summary {
    const operations = [...this.#operations].sort((a, b) => b[1].traffic.requests - a[1].traffic.requests);
    const timed = trace.timed && this.#total.requests > 0;
    if (timed) this.#timeline.add(this.#duration, noTraffic());
    const { intervalNanoseconds, intervals } = this.#timeline;
    return {
      trace,
      durationNanoseconds: this.#duration,
      ...this.#total,
      ...this.#counts,
      operations: Object.fromEntries(operations.map(([name, tally]) => [name, tally.summary(timed)])),
      paths: this.#paths.top(top),
      timeline: { startNanoseconds: this.#start ?? 0, intervalNanoseconds, intervals: timed ? intervals : [] },
    };
  }
}

export interface SummaryOptions extends Filter {
  /** How many of the busiest paths to list. */
  readonly top: number;
}

export function summarise(
  trace: Iterable<TraceRecord> & { readonly header: TraceHeader },
  entries: Entries,
  options: SummaryOptions,
): Summary {
  const matches = matcherOf(options);
  const tally = new Tally();
  for (const event of decodeTrace(trace, { keepsWrites: false })) {
    if (event.type !== "unanswered") tally.passed(event.record.time);
    const entry = entries.entryOf(event);
    if (completes(event) && matches(entry)) tally.add(entry);
  }
  return tally.summary(trace.header, options.top);
}
