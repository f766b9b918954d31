import { parseArgs } from "node:util";
import { type Command, InvalidArgumentError } from "commander";
import { printableJson } from "../../protocol/names.ts";
import { PROGRAM_NAMES } from "../bench/programs/program.ts";
import type { BenchPlan, Controls } from "../bench/run.ts";
import type { TargetSpec } from "../bench/targets.ts";
import { WORKLOAD_NAMES } from "../bench/workloads.ts";
import { OptionError } from "../options/index.ts";
import { integerFrom, listOf, numberFrom } from "./arguments.ts";
import { ExitStatus, printableLines } from "./failure.ts";

const MAX_TARGETS = 8;
const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"];

const DETAILS = `
Workloads: ${WORKLOAD_NAMES.join(", ")}
With --programs: ${PROGRAM_NAMES.join(", ")}

Backends and options are those of "fusewire mount". An -o applies to the backend
before it, or to every backend if it comes first.

Examples:
  fusewire bench ./my-fs.ts
  fusewire bench memory memory -o nospin
  fusewire bench mirror:/srv/data --dir /srv/data --clients 1,8
  fusewire bench --programs --dir /srv/data mirror:/srv/data
`;

interface Flags extends Omit<BenchPlan, "targets" | "workloads" | "clients"> {
  readonly workloads?: readonly string[];
  readonly clients?: readonly number[];
  readonly programs?: boolean;
  readonly tree?: string;
  readonly json?: boolean;
}

/** A round of a program is one run, unless --seconds asks for more. */
const PROGRAM_PACE = { rounds: 3, seconds: 0 };

function workloadNamed(text: string): string {
  if ([...WORKLOAD_NAMES, ...PROGRAM_NAMES].some((known) => known === text)) return text;
  const programs = PROGRAM_NAMES.join(", ");
  throw new InvalidArgumentError(`The workloads are ${WORKLOAD_NAMES.join(", ")}; with --programs, ${programs}.`);
}

function chosenFrom<Name extends string>(known: readonly Name[], { workloads, programs }: Flags): readonly Name[] {
  return (workloads ?? known).map((text) => {
    const name = known.find((each) => each === text);
    if (!name) throw new OptionError(`The workload ${text} ${programs ? "does not go with" : "needs"} --programs.`);
    return name;
  });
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

async function measureOperations(flags: Flags, command: Command, controls: Controls) {
  if (flags.tree !== undefined) throw new OptionError("--tree needs --programs.");
  const plan = { clients: [1], ...flags, workloads: chosenFrom(WORKLOAD_NAMES, flags), targets: targetsOf(command) };
  const [{ runBench }, { formatReport }] = await Promise.all([import("../bench/run.ts"), import("../bench/report.ts")]);
  const report = await runBench(plan, controls);
  return { report, text: () => formatReport(report) };
}

async function measurePrograms(flags: Flags, command: Command, controls: Controls) {
  if (!flags.mount) throw new OptionError("Programs need a mount. Leave out --no-mount.");
  if (flags.clients) throw new OptionError("--programs runs one program at a time. Leave out --clients.");
  const paced = (key: keyof typeof PROGRAM_PACE) =>
    (command.getOptionValueSource(key) === "default" ? PROGRAM_PACE : flags)[key];
  const chosen = chosenFrom(PROGRAM_NAMES, flags);
  const programs = PROGRAM_NAMES.filter((name) => chosen.includes(name));
  const pace = { rounds: paced("rounds"), seconds: paced("seconds") };
  const plan = { ...flags, ...pace, clients: [1], programs, targets: targetsOf(command) };
  const [{ runPrograms }, { formatProgramsReport }] = await Promise.all([
    import("../bench/programs/run.ts"),
    import("../bench/programs/report.ts"),
  ]);
  const report = await runPrograms(plan, controls);
  return { report, text: () => formatProgramsReport(report) };
}

async function run(_backends: string[], flags: Flags, command: Command): Promise<void> {
  const [stop, hurry] = [new AbortController(), new AbortController()];
  const onSignal = () => {
    showProgress("Cleaning up. Press Ctrl-C again to leave the files.");
    (stop.signal.aborted ? hurry : stop).abort();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  showProgress("Starting");
  const { report, text } = await (flags.programs ? measurePrograms : measureOperations)(flags, command, {
    stop: stop.signal,
    hurry: hurry.signal,
    onProgress(fraction, title) {
      const bar = "#".repeat(Math.floor(20 * fraction)).padEnd(20, ".");
      showProgress(`[${bar}] ${Math.floor(100 * fraction)}% ${title}`);
    },
  }).finally(() => {
    showProgress("");
    for (const signal of SIGNALS) process.off(signal, onSignal);
  });

  if (flags.json) console.log(printableJson(report, 2));
  else if (report.results.length > 0) console.log(text());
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
    .option("--programs", "time tar, git, find, grep, rm and Node, in 3 rounds of one run by default")
    .option("--tree <dir>", "the source tree that --programs copies and works on (default: npm's)")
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
