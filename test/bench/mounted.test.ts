import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { WORKLOAD_NAMES, WORKLOADS } from "../../src/bench/workloads.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { succeed } from "../support/processes.ts";
import { bench, benchJson, PLANTED, QUICK, startBench } from "./support.ts";

const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });

/** Starts a long run on a mirror, and resolves once it has files there. */
async function runningOnMirror() {
  const source = scratchDirectory();
  writeFileSync(`${source}/mine`, "");
  const running = startBench([`mirror:${source}`, "-w", "write-4k", "--seconds", "60"]);
  const folder = await eventually(() => {
    const path = `${source}/${readdirSync(source).find((name) => name !== "mine")}`;
    expect(existsSync(`${path}/write-4k-0`)).toBe(true);
    return path;
  });
  return { ...running, source, folder };
}

describeWith([needs.mounts()], "bench through the kernel", () => {
  test("every operation of every client reaches the server, however long its timeouts are", LONG, async () => {
    const directory = scratchDirectory();
    writeFileSync(`${directory}/mine`, "");
    const caching = "attr_timeout=99,entry_timeout=99,negative_timeout=99,writeback";
    const { status, targets } = await benchJson([
      PLANTED,
      "-o",
      `fault=slow,${caching}`,
      "--dir",
      directory,
      "-c",
      "2",
    ]);
    expect(status).toBe(0);
    for (const name of WORKLOAD_NAMES) {
      const { server, operations, latencyMicroseconds: latency, rounds, notes } = targets[0][name];
      expect(server.requests[WORKLOADS[name].proof[0]] ?? server.requests.READDIRPLUS, name).toBeGreaterThanOrEqual(
        operations,
      );
      expect([latency.p50, latency.p99, latency.p999]).toEqual(Object.values(latency).toSorted((a, b) => a - b));
      expect([rounds.length, notes]).toEqual([2, []]);
      expect(targets[1][name]).toMatchObject({
        status: "measured",
        server: null,
        ratio: { median: expect.any(Number) },
      });
    }
    expect(readdirSync(directory)).toEqual(["mine"]);
  });

  test("cache hits are not requests, hello runs what it can, and losing data is a failure", async () => {
    const { status, targets } = await benchJson([
      "-w",
      "list,write-4k",
      PLANTED,
      "-o",
      "fault=caches-and-drops",
      "hello",
      "-o",
      "nostats",
    ]);
    const [planted, hello] = targets;
    expect(status).toBe(1);
    expect(planted.list.server.requests.OPENDIR).toBe(planted.list.operations);
    expect(planted.list.server.requests.READDIR ?? 0).toBeLessThan(planted.list.operations);
    expect(planted.list.notes).toEqual([expect.stringContaining("sent no READDIR")]);
    expect(planted["write-4k"]).toEqual({
      workload: "write-4k",
      clients: 1,
      target: 0,
      status: "failed",
      reason: expect.stringMatching(/other bytes/),
    });
    expect(hello.list.server).toMatchObject({ requests: null, requestsPerSecond: null });
    expect(hello["write-4k"].status).toBe("skipped");
  });

  test.each([
    ["dies", "getattr", "30", "ended unexpectedly (SIGKILL)"],
    ["hangs", "read-4k", "2", "got no answer"],
  ])("a server that %s ends the run", LONG, async (fault, workload, timeout, message) => {
    const outcome = await bench([...QUICK, PLANTED, "-o", `fault=${fault}`, "-w", workload, "--timeout", timeout]);
    expect(outcome).toMatchObject({ status: 1, stdout: "", stderr: expect.stringContaining(message) });
  });

  test("after Ctrl-C its own files are gone, and nobody else's", LONG, async () => {
    const { child, exited, remains, source, folder } = await runningOnMirror();
    expect(remains()).not.toEqual([]);
    writeFileSync(`${folder}/foreign`, "");
    child.kill("SIGINT");
    const { status, stderr } = await exited;
    expect(status).toBe(1);
    expect(stderr).toMatch(/interrupted\n.*could not be removed \(rmdir: ENOTEMPTY\)/);
    expect([readdirSync(source).length, readdirSync(folder), remains()]).toEqual([2, ["foreign"], []]);
  });

  test("its children clean up when it is killed", LONG, async () => {
    const { child, remains, source } = await runningOnMirror();
    child.kill("SIGKILL");
    await eventually(() => expect(remains()).toEqual([]));
    expect(readdirSync(source)).toEqual(["mine"]);
  });
});

testWith([needs.privateNamespace(), needs.tool("mount")], "it says when O_DIRECT is refused", async () => {
  const directory = scratchDirectory();
  await succeed("mount", ["-t", "ramfs", "none", directory]);
  const { targets } = await benchJson(["--dir", directory, "-w", "read-4k"]);
  expect(targets[0]["read-4k"].notes).toEqual([expect.stringContaining("O_DIRECT was refused")]);
});
