import { createHistogram } from "node:perf_hooks";

/** Microseconds. Percentiles are within 1%. */
export interface Latency {
  readonly min: number;
  readonly mean: number;
  readonly p50: number;
  readonly p90: number;
  readonly p99: number;
  readonly max: number;
  /** The buckets that are not empty. Each counts from `from` up to, and not including, `to`. */
  readonly histogram: readonly { readonly from: number; readonly to: number; readonly count: number }[];
}

export const BUCKETS_PER_DECADE = 6;

/** Where a bucket starts, in microseconds. Bucket 0 starts at 1 ns, and also takes latencies of 0. */
const edge = (bucket: number) => Number((10 ** (bucket / BUCKETS_PER_DECADE - 3)).toPrecision(4));

/** The distribution of one operation's latencies, in constant memory. */
export class Latencies {
  readonly #percentiles = createHistogram({ figures: 2 });
  readonly #buckets: number[] = [];
  #count = 0;
  #min = Number.POSITIVE_INFINITY;
  #max = 0;
  #sum = 0;

  add(nanoseconds: number): void {
    const recordable = Math.min(Math.max(1, Math.round(nanoseconds)), Number.MAX_SAFE_INTEGER);
    this.#percentiles.record(recordable);
    const bucket = Math.floor(Math.log10(recordable) * BUCKETS_PER_DECADE);
    this.#buckets[bucket] = (this.#buckets[bucket] ?? 0) + 1;
    this.#count++;
    this.#sum += nanoseconds;
    this.#min = Math.min(this.#min, nanoseconds);
    this.#max = Math.max(this.#max, nanoseconds);
  }

  summary(): Latency | null {
    if (this.#count === 0) return null;
    const percentile = (rank: number) => Math.min(this.#percentiles.percentile(rank), this.#max) / 1000;
    return {
      min: this.#min / 1000,
      mean: Math.round(this.#sum / this.#count) / 1000,
      p50: percentile(50),
      p90: percentile(90),
      p99: percentile(99),
      max: this.#max / 1000,
      histogram: this.#buckets.flatMap((count, bucket) => ({ from: edge(bucket), to: edge(bucket + 1), count })),
    };
  }
}
