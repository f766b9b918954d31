import { readFileSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { TraceReader } from "../../src/recording/reader.ts";
import { Entries } from "../../src/trace/show/entries.ts";
import { bytesText, durationText } from "../../src/trace/show/text.ts";
import { BusiestPaths } from "../../src/trace/stats/busiest-paths.ts";
import { reportOf } from "../../src/trace/stats/report.ts";
import { summarise } from "../../src/trace/stats/summary.ts";
import { summaryLines } from "../../src/trace/stats/tables.ts";
import { noTraffic } from "../../src/trace/stats/traffic.ts";
import { fusewire } from "../support/processes.ts";
import { AWKWARD_NAME, mixedSample, Sample } from "../support/sample-traces.ts";

const summaryOf = (file, options) => summarise(new TraceReader(file), new Entries(), { top: 10, ...options });
const sum = (items, key) => items.reduce((total, item) => total + item[key], 0);

test("counts requests, bytes and errors by operation, path and time", () => {
  const summary = summaryOf(mixedSample().save());
  expect(summary).toMatchObject({
    requests: 11,
    errors: 2,
    bytesRead: 3,
    bytesWritten: 4,
    unanswered: 1,
    malformed: 2,
    notifications: 1,
    durationNanoseconds: 14_640_000,
    operations: {
      LOOKUP: { requests: 3, errnos: { ENOENT: 1 }, nanoseconds: 60_000 },
      SETLKW: { unanswered: 1, latency: null },
      FORGET: { unanswered: 0, latency: null },
      READ: { latency: { p50: 1500, max: 1500 } },
    },
  });
  expect(summary.paths.slice(0, 2)).toMatchObject([
    { path: "/b", requests: 4, bytesRead: 3, uncounted: 0 },
    { path: "/src/a", requests: 3, bytesWritten: 4 },
  ]);
  expect(sum(summary.timeline.intervals, "requests")).toBe(11);
  expect(summary.timeline.intervals[Math.floor(6.1e6 / summary.timeline.intervalNanoseconds)].bytesRead).toBe(3);
  expect(summaryOf(mixedSample().save(), { pid: [8] }).requests).toBe(2);
});

test("percentiles are within 1%, and each latency is in its bucket", () => {
  const sample = new Sample();
  for (let step = 1; step <= 1000; step++) sample.ask({ operation: "FLUSH" }, {}, step * 1000);
  const { latency } = summaryOf(sample.save()).operations.FLUSH;
  expect(latency).toMatchObject({ min: 1, mean: 500.5, max: 1000 });
  for (const rank of [50, 90, 99]) expect(Math.abs(latency[`p${rank}`] / (rank * 10) - 1)).toBeLessThan(0.01);
  expect(sum(latency.histogram, "count")).toBe(1000);
  for (const { from, to, count } of latency.histogram)
    expect(count).toBe(Math.min(1001, Math.ceil(to)) - Math.ceil(from));
});

test("a busy path stands out among more paths than are kept, and its shortfall is bounded", () => {
  const paths = new BusiestPaths();
  const one = { ...noTraffic(), requests: 1 };
  paths.add("/late", one);
  for (let index = 0; index < 100_000; index++) {
    paths.add(`/${index}`, one);
    if (index % 100 === 0) paths.add("/steady", one);
    if (index >= 99_500) paths.add("/late", one);
  }
  const [steady, late] = paths.top(2);
  expect(steady).toMatchObject({ path: "/steady", requests: 1000, uncounted: 0 });
  expect(late).toMatchObject({ path: "/late", requests: 500 });
  expect(late.uncounted).toBeGreaterThanOrEqual(1);
  expect(paths.top(Number.POSITIVE_INFINITY).length).toBeLessThanOrEqual(20_000);
});

test("figures change units where they round up", () => {
  expect([0, 999, 9996, 999_600, 7.2e12].map(durationText)).toEqual(["0 ns", "999 ns", "10.0 µs", "1.00 ms", "7200 s"]);
  expect([999, 1024, 2 ** 31].map(bytesText)).toEqual(["999 B", "1.00 KiB", "2.00 GiB"]);
});

test.each([
  ["an empty trace", () => new Sample().save(), "no requests"],
  ["a trace without times", () => mixedSample().save({ timed: false }), "no times"],
  ["one unanswered request", () => new Sample().ask({ operation: "FLUSH" }).save(), "1 unanswered"],
  ["an instant reply", () => new Sample().ask({ operation: "FLUSH" }, {}, 0).save({ startedAt: 2 ** 53 }), "p50 0 ns"],
])("reports on %s", (_, save, words) => {
  const summary = summaryOf(save());
  const report = reportOf(summary, "t", []);
  expect(report).toContain(words);
  expect(report + [...summaryLines(summary)].join("\n")).not.toMatch(/NaN|Infinity|undefined/);
});

test("names stay text in the table, the JSON and the report, which is private", async () => {
  const file = mixedSample().save();
  const [table, json] = await Promise.all([
    fusewire(["trace", "stats", file, "--html", `${file}.html`]),
    fusewire(["trace", "stats", file, "--json"]),
  ]);
  expect(table.stdout).toContain(String.raw`"/\x1b[2J\u{9b}\u{202e}<img src=x>\"&\n\xff"`);
  expect(table.stdout).toMatch(/^LOOKUP +3 +1 +- +20\.0 µs .* 1 ENOENT$/m);
  expect(json.stdout).toMatch(/^[ -~]+\n$/);
  expect(JSON.parse(json.stdout).paths.map(({ path }) => path)).toContain(`/${AWKWARD_NAME}`);

  const report = readFileSync(`${file}.html`, "utf8");
  expect(statSync(`${file}.html`).mode & 0o777).toBe(0o600);
  expect(report).toContain(String.raw`\u{202e}&#60;img src=x&#62;\&#34;&#38;\n\xff`);
  expect(report).toMatch(/^[ -~\nµ]+$/);
  expect(reportOf(summaryOf(file), AWKWARD_NAME, [AWKWARD_NAME])).not.toMatch(/<img|[^ -~\nµ]/);
});

test("the report does not replace its own trace, and a missing trace is status 2", async () => {
  const file = mixedSample().save();
  const before = readFileSync(file);
  const [same, missing] = await Promise.all([
    fusewire(["trace", "stats", file, "--html", file]),
    fusewire(["trace", "stats", `${file}.missing`]),
  ]);
  expect(same).toMatchObject({ status: 1, stderr: expect.stringContaining("the trace itself") });
  expect(readFileSync(file)).toEqual(before);
  expect(missing).toMatchObject({ status: 2, stdout: "", stderr: expect.stringMatching(/^fusewire: .*ENOENT.*\n$/) });
});
