import { expect, test } from "vitest";
import { formatReport } from "../../src/bench/report.ts";
import { WORKLOADS } from "../../src/bench/workloads.ts";

test.each([
  [110, false],
  [916, true],
])("rounds of 90 to %i operations a second get a warning: %s", (max, warned) => {
  const result = {
    status: "measured",
    workload: Object.keys(WORKLOADS)[0],
    clients: 1,
    target: 0,
    notes: [],
    rounds: [{}, {}, {}],
    operationsPerSecond: { min: 90, median: 100, max },
    latencyMicroseconds: { p50: 1, p99: 2, p999: 3 },
  };
  const text = formatReport({ rounds: 3, roundSeconds: 1, targets: ["memory"], results: [result] });
  expect(text.includes("do not rely on the rate")).toBe(warned);
});
