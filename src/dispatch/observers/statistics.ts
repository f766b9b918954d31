import { Opcode } from "../../../protocol/constants.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { Durations } from "./durations.ts";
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

export interface MountStats {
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

export const NO_STATS: MountStats = { requests: 0, errors: 0, pending: 0, inodes: 0, handles: 0, operations: {} };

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
export function mergeStats(parts: readonly MountStats[]): MountStats {
  const operations: Record<string, OperationStats> = {};
  for (const [name, own] of parts.flatMap((part) => Object.entries(part.operations))) {
    operations[name] = operations[name] ? mergeOperation(operations[name], own) : own;
  }
  const total = (figure: Exclude<keyof MountStats, "operations">) => parts.reduce((sum, part) => sum + part[figure], 0);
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
  readonly durations: Durations;
}

const UNKNOWN_OPCODE = 0;

export class Statistics implements Observer {
  /** By opcode. */
  readonly #tallies: (Tally | undefined)[] = [];

  received({ opcode }: Exchange): void {
    (this.#tallies[opcode] ?? this.#newTally(opcode)).count++;
  }

  answered({ opcode, receivedAt, answeredAt }: Exchange, error: number): void {
    const tally = this.#tallies[opcode] ?? this.#newTally(opcode);
    if (error !== 0) tally.errors++;
    tally.durations.add((answeredAt - receivedAt) * 1000);
  }

  summary(): Pick<MountStats, "requests" | "errors" | "operations"> {
    const operations: Record<string, OperationStats> = {};
    const totals = { requests: 0, errors: 0 };
    for (const [opcode, tally] of this.#tallies.entries()) {
      if (!tally) continue;
      const { count, errors, durations } = tally;
      const latency = {
        mean: durations.mean,
        p50: durations.quantile(0.5),
        p99: durations.quantile(0.99),
        max: durations.max,
      };
      operations[requestInfo(opcode)?.name ?? "UNKNOWN"] = { count, errors, latency };
      totals.requests += count;
      totals.errors += errors;
    }
    return { ...totals, operations };
  }

  #newTally(opcode: number): Tally {
    const index = opcode <= Opcode.CUSE_INIT && requestInfo(opcode) ? opcode : UNKNOWN_OPCODE;
    this.#tallies[index] ??= { count: 0, errors: 0, durations: new Durations() };
    return this.#tallies[index];
  }
}
