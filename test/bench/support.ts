import { readdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { compiled } from "../support/compiled.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { CLI, start } from "../support/processes.ts";

export const PLANTED = await compiled("test/bench/planted.ts");

export const QUICK = ["--rounds", "2", "--seconds", "0.01"];

function processesWith(marker) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return (
        readFileSync(`/proc/${pid}/environ`, "latin1").includes(marker) &&
        readFileSync(`/proc/${pid}/cmdline`, "latin1").includes("src/bench/")
      );
    } catch {
      return false;
    }
  });
}

/** Starts the command. `remains` lists the mounts, mountpoints and processes that it has at that moment. */
export function startBench(args, env = {}) {
  const temporary = scratchDirectory();
  const running = start(process.execPath, [...CLI, "bench", ...args], { env: { ...env, TMPDIR: temporary } });
  const remains = () => [
    ...mountsUnder(temporary).map(({ target }) => target),
    ...readdirSync(temporary).filter((name) => name.startsWith("fusewire-bench-")),
    ...processesWith(`TMPDIR=${temporary}`),
  ];
  return { ...running, remains };
}

/** Runs it to its end, and expects nothing to remain. */
export async function bench(args, env = {}) {
  const { exited, remains } = startBench(args, env);
  const outcome = await exited;
  expect(remains()).toEqual([]);
  return outcome;
}

export async function benchJson(args) {
  const outcome = await bench([...QUICK, "--json", ...args]);
  const report = JSON.parse(outcome.stdout);
  const resultsOf = (target) =>
    Object.fromEntries(
      report.results.filter((result) => result.target === target).map((result) => [result.workload, result]),
    );
  return { ...outcome, report, targets: report.targets.map((_, target) => resultsOf(target)) };
}
