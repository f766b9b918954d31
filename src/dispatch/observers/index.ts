// What watches the traffic and its errors.
export { NOTICE, safeReporter } from "./error-report.ts";
export type { Exchange, Observer } from "./observer.ts";
export { type Latency, type MountStats, mergeStats, NO_STATS, type OperationStats, Statistics } from "./statistics.ts";
