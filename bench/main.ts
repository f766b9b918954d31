// `npm run bench`: runs the groups. A ratio below its goal is a result, not a failure, so the status stays 0.
import { mkdirSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { isolated } from "../scripts/isolate.ts";
import { describeMachine, formatNumber } from "../src/bench/format.ts";
import { type Run, USERS, type User } from "./figures.ts";
import type { Group } from "./group.ts";
import { GROUPS } from "./groups/index.ts";
import { type Data, formatData, publish, redraw } from "./page.ts";
import { type Choices, Rig, run } from "./rig.ts";
import { formatRun } from "./terminal.ts";

interface Flags extends Choices {
  readonly users?: readonly User[];
  readonly write?: boolean;
  readonly draw?: boolean;
  readonly json?: boolean;
}

function seconds(text: string): number {
  const value = Number(text);
  if (!(value > 0 && value <= 60)) throw new InvalidArgumentError("Give a number above 0, up to 60.");
  return value;
}

function count(text: string): number {
  if (!/^[1-9]\d?$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 99.");
  return Number(text);
}

const path = (text: string) => resolve(process.env.INIT_CWD ?? "", text);

function namesOption(flag: string, all: readonly string[]): Option {
  const names = [...new Set(all)];
  return new Option(`${flag} <names>`, `comma-separated, from: ${names.join(", ")}`).argParser((text) => {
    const chosen = [...new Set(text.split(","))];
    if (chosen.every((name) => names.includes(name))) return chosen;
    throw new InvalidArgumentError(`Choose from ${names.join(", ")}.`);
  });
}

const ofAllGroups = (key: "servers" | "workloads") => Object.values(GROUPS).flatMap((group) => group[key] ?? []);

const program = new Command("npm run bench --")
  .description("measure fusewire beside its peers: see docs/performance.md")
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .addArgument(new Argument("[groups...]", "all by default").choices(Object.keys(GROUPS)))
  .option("--libfuse <folder>", "libfuse's source, 3.18 or later, which meson has built in build/", path)
  .option("--fuse-native <folder>", "a project in which fuse-native is installed", path)
  .option("--tree <folder>", "the source tree for the programs (default: npm's own files)", path)
  .addOption(namesOption("-u, --users", USERS))
  .addOption(namesOption("-s, --servers", ofAllGroups("servers")).conflicts("write"))
  .addOption(namesOption("-w, --workloads", ofAllGroups("workloads")).conflicts("write"))
  .addOption(
    new Option("-c, --clients <counts>", "comma-separated numbers of clients")
      .conflicts("write")
      .argParser((text) => text.split(",").map(count)),
  )
  .option("-r, --rounds <count>", "measured rounds", count)
  .option("-t, --seconds <seconds>", "the least length of one server's turn in a round", seconds)
  .option("--json", "print JSON, with every round and the requests by name")
  .option("--write", "store the figures in docs/performance.json, and draw the page and its chart from that")
  .option("--draw", "draw them from the stored figures, and measure nothing")
  .action((groups: string[], flags: Flags) =>
    flags.draw ? redraw() : isolated((scratch) => runGroups(scratch, groups, flags)),
  );

/** Puts every temporary file on a tmpfs, and opens /dev/fuse to all, in this namespace only. Returns who can run. */
function furnish(scratch: string): readonly User[] {
  run(["mount", "-t", "tmpfs", "-o", "size=75%,nr_inodes=0", "bench", scratch]);
  process.env.TMPDIR = scratch;
  // Away from tsconfig.json, a backend module that imports "fusewire" gets the build.
  process.chdir(scratch);
  process.umask(0o022);
  if (!/^\s*0\s+0\s+4294967295/.test(readFileSync("/proc/self/uid_map", "utf8"))) return ["root"];
  mkdirSync(join(scratch, "dev"));
  run(["mknod", "-m", "666", join(scratch, "dev/fuse"), "c", "10", "229"]);
  run(["mount", "--bind", join(scratch, "dev/fuse"), "/dev/fuse"]);
  return USERS;
}

async function runGroup(name: string, group: Group, user: User, flags: Flags): Promise<Run> {
  const rig = new Rig(user, flags, group.pace);
  const problems: string[] = [];
  const series = await group.measure(rig).catch((error: Error) => void problems.push(error.message));
  problems.push(...(await rig.close()));
  if (!series || problems.length > 0) throw new Error(problems.join("; "));
  const pace = (["rounds", "seconds"] as const).flatMap((key) => (flags[key] ? `--${key} ${flags[key]}` : []));
  return {
    machine: `${describeMachine()}, Node ${process.versions.node}`,
    command: [program.name(), name, ...pace].join(" "),
    versions: [...rig.versions],
    notes: [...rig.notes],
    series,
  };
}

/** A group that fails keeps its stored figures, and the others still run. */
async function runGroups(scratch: string, named: readonly string[], flags: Flags): Promise<void> {
  const possible = furnish(scratch);
  const data: Data = {};
  const failed = new Set<string>();
  for (const [name, group] of Object.entries(GROUPS)) {
    if (named.length > 0 && !named.includes(name)) continue;
    for (const user of flags.users ?? group.users) {
      const began = performance.now();
      try {
        if (!possible.includes(user)) throw new Error("only the real root can become another user: give --users root");
        const figures = await runGroup(name, group, user, flags);
        data[name] = { ...data[name], [user]: figures };
        const heading = `== ${name}, as ${user}, in ${formatNumber((performance.now() - began) / 1000)} s`;
        if (!flags.json) console.log(`${heading}: ${figures.machine}\n\n${formatRun(figures, group.comparisons)}\n`);
        const faults = group.faults?.(figures) ?? [];
        if (faults.length > 0) throw new Error(faults.join("; "));
        if (flags.write) publish(name, user, figures);
      } catch (error) {
        console.error(`bench: ${name}, as ${user}: ${(error as Error).message}`);
        failed.add(name);
      }
    }
  }
  if (flags.json) await new Promise((flushed) => process.stdout.write(formatData(data), flushed));
  if (failed.size > 0) throw new Error(`these groups failed: ${[...failed].join(", ")}`);
}

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bench: ${(error as Error).message}`);
  process.exit(1);
}
