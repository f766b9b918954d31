import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { countUp } from "../../src/bench/driver.ts";
import { makeJob } from "../../src/bench/job.ts";
import { connectOverLoopback } from "../../src/bench/loopback/index.ts";
import { runRound } from "../../src/bench/round.ts";
import { Stage } from "../../src/bench/stage.ts";
import { WORKLOAD_NAMES, WORKLOADS } from "../../src/bench/workloads.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { LONG } from "../support/needs.ts";
import planted from "./planted.ts";
import { bench, benchJson, PLANTED, QUICK } from "./support.ts";

test("a round counts exactly the operations that it ran, and times one in each stride", async () => {
  for (const wait of [false, true]) {
    let steps = 0;
    const step = () => (wait ? Promise.resolve().then(() => steps++) : steps++);
    const round = await runRound(step, { seconds: 0.06, stride: 7 }, new AbortController().signal);
    expect(round.operations).toBe(steps);
    expect(round.milliseconds.length * 7).toBe(steps);
  }
});

test("names count up with a carry", () => {
  const name = Buffer.from("a-0199\0");
  countUp(name, 6);
  expect(String(name)).toBe("a-0200\0");
});

test(
  "every workload runs on handlers that answer at once or later, and only reads on a read-only target",
  LONG,
  async () => {
    const source = scratchDirectory();
    const contents = Buffer.alloc(10_000, "kept");
    writeFileSync(`${source}/mine`, contents);
    const { status, report, targets } = await benchJson([
      "--no-mount",
      "memory",
      PLANTED,
      "-o",
      `fault=slow,source=${source}`,
      `mirror:${source}`,
      "-o",
      "ro",
    ]);
    expect(status).toBe(0);
    expect(report.targets).toEqual(["memory", `${PLANTED} -o fault=slow,source=${source}`, `mirror:${source} -o ro`]);
    for (const name of WORKLOAD_NAMES) {
      for (const results of targets.slice(0, 2)) {
        expect(results[name].server.requests[WORKLOADS[name].proof[0]]).toBeGreaterThanOrEqual(
          results[name].operations,
        );
      }
    }
    const skipped = WORKLOAD_NAMES.filter((name) => targets[2][name].status === "skipped");
    expect(skipped).toEqual(["write-4k", "read-1m", "write-1m", "create"]);
    expect(targets[2]["read-4k"].notes).toEqual(['used the existing "/mine"']);
    expect(readdirSync(source)).toEqual(["mine"]);
    expect(readFileSync(`${source}/mine`)).toEqual(contents);
  },
);

test.each([
  ["read-4k", "read-fails", /EIO/],
  ["read-1m", "read-zeros", /other bytes/],
  ["write-4k", "drops-writes", /other bytes/],
  ["write-1m", "flips-a-byte", /other bytes/],
  ["list", "lists-nothing", /listed is 0, where 500/],
])("%s fails on a filesystem that %s", async (workload, fault, reason) => {
  const { dispatcher, files, driver } = await connectOverLoopback(planted({ fault }), {});
  const stage = new Stage(files, new AbortController().signal, () => {});
  const job = await makeJob(driver, (await stage.prepare({ workload, clients: 1 })).assignments[0]);
  const run = async () => {
    for (let step = 0; step < 10; step++) await job.step();
    await job.finish?.();
  };
  await expect(run()).rejects.toThrow(reason);
  expect(await stage.clear()).toBeUndefined();
  expect(await files.names("")).toEqual([]);
  await dispatcher.close();
});

test("the table has figures, ratios, and the reasons for what was skipped", async () => {
  const { status, stdout } = await bench([
    ...QUICK,
    "--no-mount",
    "-w",
    "getattr,write-4k",
    "hello",
    PLANTED,
    "-ofault=refuses-writes",
  ]);
  expect(status).toBe(0);
  expect(stdout).toMatch(/^ {2}getattr +[\d,.]+ +±[\d,]+%( +[\d,.]+){6}$/m);
  expect(stdout).toContain("4 KiB write: skipped: cannot make a folder (ENOSYS)");
  expect(stdout).toMatch(/4 KiB write: skipped: ENOSYS.*WRITE/);
  expect(stdout).toMatch(/over that of hello, round by round\n {2}getattr +[\d,.]+ \(/);
  expect(stdout).not.toContain("own output");
});

test.each([
  [["--dir", "/no/such/directory"], "ENOENT"],
  [["--dir", ".", "-o", "ro"], "cannot follow --dir"],
  [["--no-mount", "-o", "ro,threads=2"], "option threads cannot be used here"],
  [["-o", "supervise"], "measure it with --dir"],
  [["--no-mount", "-o", "nonsense"], 'Unknown option "nonsense"'],
])("%j is bad usage", async (args, message) => {
  expect(await bench(args)).toMatchObject({ status: 2, stdout: "", stderr: expect.stringContaining(message) });
});
