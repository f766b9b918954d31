import { parseArgs } from "node:util";
import { type Command, InvalidArgumentError } from "commander";
import { printableJson } from "../../protocol/names.ts";
import type { BenchPlan } from "../bench/run.ts";
import type { TargetSpec } from "../bench/targets.ts";
import { WORKLOAD_NAMES, type WorkloadName } from "../bench/workloads.ts";
import { OptionError } from "../server/options.ts";
import { integerFrom, listOf, numberFrom } from "./arguments.ts";
import { ExitStatus, printableLines } from "./failure.ts";

const MAX_TARGETS = 8;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];

const DETAILS = `
Workloads: ${WORKLOAD_NAMES.join(", ")}

Backends and options are those of "fusewire mount". An -o applies to the backend
before it, or to every backend if it comes first.

Examples:
  fusewire bench ./my-fs.ts
  fusewire bench memory memory -o nospin
  fusewire bench mirror:/srv/data --dir /srv/data --clients 1,8
`;

type Flags = Omit<BenchPlan, "targets" | "workloads" | "clients"> & Partial<BenchPlan> & { readonly json?: boolean };

function workloadNamed(text: string): WorkloadName {
  const name = WORKLOAD_NAMES.find((known) => known === text);
  if (!name) throw new InvalidArgumentError(`The workloads are ${WORKLOAD_NAMES.join(", ")}.`);
  return name;
}

/** Commander has checked the arguments, but does not keep the order of backends, `--dir` and `-o`. */
function targetsOf(command: Command): TargetSpec[] {
  const options = Object.fromEntries(
    command.options.map(({ long = "", short, required }) => [
      long.slice(2),
      { type: required ? "string" : "boolean", ...(short ? { short: short.slice(1) } : {}) } as const,
    ]),
  );
  const { tokens } = parseArgs({ args: command.parent?.args.slice(1), options, strict: false, tokens: true });
  const shared: string[] = [];
  const targets: ({ backend: string; options: string[] } | { directory: string })[] = [];
  for (const token of tokens) {
    if (token.kind === "positional") targets.push({ backend: token.value, options: [...shared] });
    if (token.kind !== "option" || token.value === undefined) continue;
    if (token.name === "dir") targets.push({ directory: token.value });
    if (token.name !== "options") continue;
    const last = targets.at(-1);
    if (last && "directory" in last) throw new OptionError("An -o cannot follow --dir. Put it after a backend.");
    (last?.options ?? shared).push(token.value);
  }
  if (targets.length > MAX_TARGETS) throw new OptionError(`Give at most ${MAX_TARGETS} targets.`);
  if (targets.length === 0) return [{ backend: "memory", options: shared }];
  if (shared.length > 0 && targets.every((target) => "directory" in target)) {
    throw new OptionError("An -o needs a backend: --dir measures a directory as it is mounted.");
  }
  return targets;
}

function showProgress(line: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
}

async function run(_backends: string[], flags: Flags, command: Command): Promise<void> {
  const plan = { workloads: WORKLOAD_NAMES, clients: [1], ...flags, targets: targetsOf(command) };
  const [{ runBench }, { formatReport, titleOf }] = await Promise.all([
    import("../bench/run.ts"),
    import("../bench/report.ts"),
  ]);
  const [stop, hurry] = [new AbortController(), new AbortController()];
  const onSignal = () => {
    showProgress("Cleaning up. Press Ctrl-C again to leave the files.");
    (stop.signal.aborted ? hurry : stop).abort();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  showProgress("Starting");
  const report = await runBench(plan, {
    stop: stop.signal,
    hurry: hurry.signal,
    onProgress(fraction, load) {
      const bar = "#".repeat(Math.floor(20 * fraction)).padEnd(20, ".");
      showProgress(`[${bar}] ${Math.floor(100 * fraction)}% ${titleOf(load)}`);
    },
  }).finally(() => {
    showProgress("");
    for (const signal of SIGNALS) process.off(signal, onSignal);
  });

  if (flags.json) console.log(printableJson(report, 2));
  else if (report.results.length > 0) console.log(formatReport(report));
  const statuses = report.results.map(({ status }) => status);
  const problems = [...report.problems];
  if (statuses.includes("failed")) problems.push("some workloads failed, and have no figures");
  else if (problems.length === 0 && !statuses.includes("measured")) problems.push("no workload could run");
  for (const problem of problems) console.error(`fusewire: ${printableLines(problem)}`);
  if (problems.length > 0) process.exitCode = ExitStatus.failed;
}

export function addBenchCommand(program: Command): void {
  program
    .command("bench")
    .description("measure backends or mounted directories, and compare them")
    .argument("[backend...]", "what to mount and measure (default: memory)")
    .option("--dir <dir>", "measure a directory of any filesystem; may be repeated")
    .option("-o, --options <list>", "comma-separated mount and backend options; may be repeated")
    .option("-w, --workloads <list>", "which workloads to run (default: all)", listOf(workloadNamed))
    .option("-c, --clients <list>", "numbers of client processes, as in 1,8 (default: 1)", listOf(integerFrom(1, 64)))
    .option("--rounds <count>", "rounds of each workload, after one to warm up", integerFrom(1, 1000), 5)
    .option("--seconds <seconds>", "the length of a round", numberFrom(0.001, 60), 0.35)
    .option("--timeout <seconds>", "give up on a target that is silent for so long", numberFrom(1, 3600), 30)
    .option("--no-mount", "measure codec, dispatcher and backend without the kernel")
    .option("--json", "print the results as JSON")
    .addHelpText("after", DETAILS)
    .action(run);
}
