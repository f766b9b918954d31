// Each program runs in a process of its own, since it changes its scheduling and its user.
import { expect, test } from "vitest";
import { needsTwoCpus } from "../kernel/fast-paths.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { PROJECT, succeed, TSX } from "../support/processes.ts";

const PRELUDE = `
  import { execFileSync } from "node:child_process";
  import { readFileSync } from "node:fs";
  import { getPriority } from "node:os";
  import { setTimeout as sleep } from "node:timers/promises";
  const { WatchedTurns } = await import(process.argv[1] + "src/transport/waiting/idle-turns.ts");
  const { enterIdleClass, idlePolicy, leaveIdleClass, onCpu, currentCpu } = await import(process.argv[1] + "src/sys/process/scheduler.ts");
  const own = (file) => readFileSync("/proc/thread-self/" + file, "latin1");
  const policy = () => ["other", "fifo", "rr", "batch", , "idle"][own("stat").split(") ")[1].split(" ")[38]];
  const cpus = () => /Cpus_allowed_list:\\s*(\\S+)/.exec(own("status"))[1];
  const administer = (tool, ...flags) => execFileSync(tool, [...flags, String(process.pid)]);
  async function readyTurns() {
    const turns = WatchedTurns.ifPermitted(console.log);
    while (!turns.enter()) await sleep(10);
    turns.leave();
    return turns;
  }`;

async function printedBy(source, launcher = ["env"]) {
  const node = [process.execPath, ...TSX, "--input-type=module", "-e", PRELUDE + source, PROJECT];
  return (await succeed(launcher[0], [...launcher.slice(1), ...node])).trim().split("\n");
}

describeWith([needs.root(), needs.tool("chrt", "util-linux")], "turns in the idle class", LONG, () => {
  test("another thread ends one that lasts, also after a rest", async () => {
    const lines = await printedBy(`
      const turns = await readyTurns();
      for (const rest of [0, 100]) {
        await sleep(rest);
        const entered = turns.enter();
        for (let look = 0; look < 1000 && policy() === "idle"; look++) await sleep(5);
        console.log(entered, policy());
        turns.leave();
      }`);
    expect(lines).toEqual(["true other", "true other"]);
  });

  test("none starts while root is dropped", async () => {
    const lines = await printedBy(
      `
      const turns = await readyTurns();
      process.seteuid(65534); console.log(turns.enter(), policy());
      process.seteuid(0); console.log(turns.enter()); turns.leave();
      process.setuid(65534); console.log(turns.enter(), policy());`,
      ["prlimit", "--nice=0"],
    );
    expect(lines).toEqual(["false other", "true", "false other"]);
  });

  test("an administrator's policy and nice value stay, whether set before one or during one", async () => {
    const lines = await printedBy(`
      const turns = await readyTurns();
      for (const name of ["batch", "idle"]) {
        administer("chrt", "--" + name, "-p", "0");
        console.log(turns.enter(), policy());
        administer("chrt", "--other", "-p", "0");
        const ours = idlePolicy();
        enterIdleClass(ours);
        administer("chrt", "--" + name, "-p", "0");
        leaveIdleClass(0, ours);
        console.log(policy());
        administer("chrt", "--other", "-p", "0");
      }
      administer("renice", "--priority", "3", "-p");
      console.log(turns.enter()); turns.leave(); console.log(policy(), getPriority());`);
    expect(lines).toEqual(["false batch", "batch", "false idle", "idle", "true", "other 3"]);
  });

  testWith([needsTwoCpus], "an administrator's CPUs stay, whether set before a move or during one", async () => {
    const lines = await printedBy(`
      const all = cpus();
      const [first, second] = all.split(/[-,]/).map(Number);
      onCpu(first, () => console.log(currentCpu() === first));
      console.log(cpus() === all);
      onCpu(first, () => administer("taskset", "-pc", String(second)));
      console.log(cpus() === String(second));
      onCpu(first, () => {});
      console.log(cpus() === String(second));`);
    expect(lines).toEqual(["true", "true", "true", "true"]);
  });

  test("the capability of a user namespace is not enough", async () => {
    const lines = await printedBy("; WatchedTurns.ifPermitted(console.log)", ["prlimit", "--nice=0", "unshare", "-Ur"]);
    expect(lines).toEqual([expect.stringMatching(/^the handoff is off: it needs root/)]);
  });
});
