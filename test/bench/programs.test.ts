import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { findNpm } from "../../src/bench/programs/catalog.ts";
import { findProgram } from "../../src/bench/programs/command.ts";
import { Workshop } from "../../src/bench/programs/workshop.ts";
import { memory, mount } from "../../src/index.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { bench, PLANTED, startBench } from "./support.ts";

const FILES = 20;

/** It has a link to a directory outside, which nothing may follow, and a name that is not UTF-8. */
function smallTree() {
  const [tree, outside] = [scratchDirectory(), scratchDirectory()];
  mkdirSync(`${tree}/inner`);
  for (let file = 1; file < FILES; file++) writeFileSync(`${tree}/inner/file-${file}`, "some text\n".repeat(30 * file));
  writeFileSync(Buffer.from(`${tree}/\xff`, "latin1"), "odd");
  writeFileSync(`${outside}/precious`, "");
  symlinkSync(outside, `${tree}/link`);
  return { tree, outside };
}

async function programs(args, env = {}) {
  const outcome = await bench(["--programs", "--rounds", "1", "--json", ...args], env);
  const report = JSON.parse(outcome.stdout);
  const rowsOf = (target) =>
    Object.fromEntries(
      report.results.filter((row) => row.target === target).map((row) => [`${row.workload} ${row.cache}`, row]),
    );
  return { ...outcome, report, targets: report.targets.map((_, target) => rowsOf(target)) };
}

test("a program is judged by its own output, though another has run since", async () => {
  const workshop = new Workshop(`${scratchDirectory()}/folder`, new AbortController().signal, () => {});
  const [first, second] = ["one", "two\nthree"].map((text, name) => ({
    name: `${name}`,
    directory: "here",
    commands: [["echo", text]],
    environment: {},
  }));
  await workshop.prepare(first);
  await workshop.run(first);
  await workshop.run(second);
  expect([(await workshop.effect(first)).lines, (await workshop.effect(second)).lines]).toEqual([1, 2]);
});

describeWith([needs.mounts(), needs.tool("git"), needs.tool("tar")], "bench --programs", () => {
  test("it times programs on a backend and a directory, and leaves what is not its own", LONG, async () => {
    const [{ tree, outside }, directory] = [smallTree(), scratchDirectory()];
    writeFileSync(`${directory}/mine`, "");
    const { status, report, targets } = await programs([
      "--tree",
      tree,
      "-w",
      "unpack,commit,status,find,grep,remove",
      "memory",
      "--dir",
      directory,
    ]);
    expect([status, report.tree.files]).toEqual([0, FILES]);
    const reading = ["status", "find", "grep"].flatMap((name) => [`${name} cold`, `${name} warm`]);
    for (const rows of targets) {
      expect(Object.keys(rows).sort()).toEqual(["unpack cold", "commit warm", "remove warm", ...reading].sort());
      for (const row of Object.values(rows)) expect(row).toMatchObject({ status: "measured" });
    }
    expect(targets[0]["unpack cold"].server.requests.CREATE).toBeGreaterThanOrEqual(FILES);
    expect(targets[0]["unpack cold"].server.cpuMilliseconds).toBeGreaterThan(0);
    expect(targets[1]["grep cold"]).toMatchObject({ server: null, notes: [expect.stringContaining("may still know")] });
    expect(targets[1]["grep warm"].ratio.median).toBeGreaterThan(0);
    expect([readdirSync(directory), readdirSync(outside)]).toEqual([["mine"], ["precious"]]);
  });

  test.skipIf(!findNpm())("loading npm's modules counts the files that it loaded", LONG, async () => {
    const { targets } = await programs(["--tree", smallTree().tree, "-w", "load", "memory"]);
    const { files, server } = targets[0]["load cold"];
    expect(files).toBeGreaterThan(100);
    expect(server.requests.READ).toBeGreaterThanOrEqual(files);
  });

  test("a cold run finds nothing cached, and a warm one only what outlasts a second", LONG, async () => {
    const long = "attr_timeout=99,entry_timeout=99";
    const backends = [PLANTED, "-o", `fault=keeps-data,${long}`, PLANTED, "-o", "fault=keeps-data"];
    const { targets } = await programs(["--tree", smallTree().tree, "-w", "grep", ...backends]);
    const [cold, warm] = [targets[0]["grep cold"].server.requests, targets[0]["grep warm"].server.requests];
    expect(cold.READ).toBeGreaterThanOrEqual(FILES);
    expect(cold.LOOKUP).toBeGreaterThanOrEqual(FILES);
    expect([warm.READ, warm.LOOKUP]).toEqual([undefined, undefined]);
    expect(targets[1]["grep warm"].server.requests.LOOKUP).toBeGreaterThanOrEqual(FILES);
  });

  test("on a directory, a cold run reads every file again", LONG, async () => {
    const directory = scratchDirectory();
    const mounted = await mount({ ...memory(), open: () => ({ keepCache: true }) }, directory);
    try {
      await programs(["--tree", smallTree().tree, "-w", "grep", "--rounds", "3", "--dir", directory]);
      expect(mounted.stats().operations.READ.count).toBeGreaterThanOrEqual(3 * FILES);
    } finally {
      await mounted.unmount();
    }
  });

  test.each([
    ["flips-a-byte", "unpack"],
    ["read-zeros", "grep"],
    ["read-zeros", "commit"],
    ["keeps-names", "remove"],
  ])("a filesystem that %s fails %s", LONG, async (fault, workload) => {
    const flags = ["--programs", "--rounds", "1", "--json", "--tree", smallTree().tree, "-w", workload];
    const { status, stdout } = await bench([...flags, PLANTED, "-o", `fault=${fault}`]);
    expect([status, ...new Set(JSON.parse(stdout).results.map((row) => row.status))]).toEqual([1, "failed"]);
  });

  test("a missing program and a filesystem that takes no files are skipped, with the cause", LONG, async () => {
    const path = scratchDirectory();
    symlinkSync(findProgram("find"), `${path}/find`);
    const flags = ["--programs", "--rounds", "1", "--tree", smallTree().tree, "-w", "unpack,commit,status,find"];
    const { status, stdout } = await bench([...flags, "memory", "hello"], { PATH: path });
    expect(status).toBe(0);
    expect(stdout).toContain("tar x: skipped: tar is not installed");
    expect(stdout).toContain("git add, commit, git status: skipped: git is not installed");
    expect(stdout).toMatch(/find, warm +\d.*find: skipped: cannot make a folder/s);
  });

  test.each(["SIGINT", "SIGKILL"])("nothing stays after %s", LONG, async (signal) => {
    const source = scratchDirectory();
    const flags = ["--programs", "--tree", smallTree().tree, "-w", "find", "--seconds", "60"];
    const { child, remains } = startBench([...flags, `mirror:${source}`]);
    const eventually = (check) => vi.waitFor(check, { timeout: 30_000, interval: 20 });
    await eventually(() => expect(existsSync(`${source}/${readdirSync(source)[0]}/find/inner`)).toBe(true));
    child.kill(signal);
    await eventually(() => expect([remains(), readdirSync(source)]).toEqual([[], []]));
  });

  test.each([
    [["--programs", "--tree", "/no/such/tree"], 'Cannot copy the tree "/no/such/tree"'],
    [["--tree", "."], "--tree needs --programs"],
    [["-w", "grep"], "grep needs --programs"],
    [["--programs", "-w", "getattr"], "getattr does not go with --programs"],
    [["--programs", "--no-mount"], "Programs need a mount"],
    [["--programs", "-c", "2"], "Leave out --clients"],
  ])("%j is bad usage", async (args, message) => {
    expect(await bench(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  });
});
