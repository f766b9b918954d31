import { createHistogram, type RecordableHistogram } from "node:perf_hooks";
import { requestInfo } from "../../protocol/messages.ts";
import type { Exchange, Observer } from "./observer.ts";

/** Microseconds from reading a request to having its reply ready. Percentiles are within 1%. */
export interface Latency {
  readonly mean: number;
  readonly p50: number;
  readonly p99: number;
  readonly max: number;
}

export interface OperationStats {
  readonly count: number;
  /** Replies that carried an errno. A lookup of a missing name is one. */
  readonly errors: number;
  /** All zero until a request is answered, and for those that never are, such as FORGET. */
  readonly latency: Latency;
}

export interface Stats {
  readonly requests: number;
  readonly errors: number;
  /** Requests that wait on a handler now. */
  readonly pending: number;
  /** Inodes that the kernel knows now, the root included. */
  readonly inodes: number;
  /** Files and directories open now. */
  readonly handles: number;
  /** By the request's name, such as LOOKUP. Empty if statistics are off. */
  readonly operations: Readonly<Record<string, OperationStats>>;
}

export const NO_STATS: Stats = { requests: 0, errors: 0, pending: 0, inodes: 0, handles: 0, operations: {} };

function mergeOperation(a: OperationStats, b: OperationStats): OperationStats {
  const count = a.count + b.count;
  const highest = (figure: keyof Latency) => Math.max(a.latency[figure], b.latency[figure]);
  const mean = (a.latency.mean * a.count + b.latency.mean * b.count) / count;
  return {
    count,
    errors: a.errors + b.errors,
    latency: { mean, p50: highest("p50"), p99: highest("p99"), max: highest("max") },
  };
}

/** The figures of several threads or servers as one. A percentile is the highest that any of them has. */
export function mergeStats(parts: readonly Stats[]): Stats {
  const operations: Record<string, OperationStats> = {};
  for (const [name, own] of parts.flatMap((part) => Object.entries(part.operations))) {
    operations[name] = operations[name] ? mergeOperation(operations[name], own) : own;
  }
  const total = (figure: Exclude<keyof Stats, "operations">) => parts.reduce((sum, part) => sum + part[figure], 0);
  return {
    requests: total("requests"),
    errors: total("errors"),
    pending: total("pending"),
    inodes: total("inodes"),
    handles: total("handles"),
    operations,
  };
}

interface Tally {
  count: number;
  errors: number;
  readonly nanoseconds: RecordableHistogram;
}

const UNKNOWN_OPCODE = 0;

export class Statistics implements Observer {
  readonly #tallies = new Map<number, Tally>();

  received({ opcode }: Exchange): void {
    this.#tally(opcode).count++;
  }

  answered({ opcode, receivedAt, answeredAt }: Exchange, error: number): void {
    const tally = this.#tally(opcode);
    if (error !== 0) tally.errors++;
    tally.nanoseconds.record(Math.floor((answeredAt - receivedAt) * 1e6) + 1);
  }

  summary(): Pick<Stats, "requests" | "errors" | "operations"> {
    const operations: Record<string, OperationStats> = {};
    const totals = { requests: 0, errors: 0 };
    for (const [opcode, { count, errors, nanoseconds }] of this.#tallies) {
      operations[requestInfo(opcode)?.name ?? "UNKNOWN"] = { count, errors, latency: latencyOf(nanoseconds) };
      totals.requests += count;
      totals.errors += errors;
    }
    return { ...totals, operations };
  }

  #tally(opcode: number): Tally {
    const known = this.#tallies.get(opcode);
    if (known) return known;
    if (opcode !== UNKNOWN_OPCODE && !requestInfo(opcode)) return this.#tally(UNKNOWN_OPCODE);
    const tally = { count: 0, errors: 0, nanoseconds: createHistogram({ figures: 2 }) };
    this.#tallies.set(opcode, tally);
    return tally;
  }
}

function latencyOf(nanoseconds: RecordableHistogram): Latency {
  if (nanoseconds.count === 0) return { mean: 0, p50: 0, p99: 0, max: 0 };
  return {
    mean: nanoseconds.mean / 1000,
    p50: nanoseconds.percentile(50) / 1000,
    p99: nanoseconds.percentile(99) / 1000,
    max: nanoseconds.max / 1000,
  };
}
