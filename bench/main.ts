// `npm run bench`: runs the groups. A missed target is a result, not a failure, so the status stays 0.
import { readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { Argument, Command, InvalidArgumentError, Option } from "commander";
import { describeMachine, formatNumber, formatTable } from "../src/bench/format.ts";
import { killChildren } from "./child.ts";
import type { Options, Section } from "./group.ts";
import { GROUPS, type GroupName } from "./groups/index.ts";
import { CHECKS } from "./health/checks.ts";
import { isolated } from "./isolate.ts";
import { checkPage, writeSection } from "./page.ts";
import { Programs } from "./programs.ts";
import { SERVERS } from "./servers.ts";
import { WORKLOADS } from "./tables.ts";

interface Flags extends Options {
  readonly write?: boolean;
  readonly json?: boolean;
}

const GROUP_NAMES = Object.keys(GROUPS) as GroupName[];

function seconds(text: string): number {
  const value = Number(text);
  if (!(value > 0 && value <= 3600)) throw new InvalidArgumentError("Give a number above 0, up to 3600.");
  return value;
}

function count(text: string): number {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError("Give a whole number from 1 to 999999999.");
  return Number(text);
}

/** An option that picks rows of a table by name, in place of a group's own. The page takes only whole groups. */
function rowsOption(flag: string, table: object): Option {
  const names = Object.keys(table);
  return new Option(`${flag} <names>`, `comma-separated, from: ${names.join(", ")}`)
    .conflicts("write")
    .argParser((text) => {
      const chosen = [...new Set(text.split(","))];
      if (chosen.every((name) => names.includes(name))) return chosen;
      throw new InvalidArgumentError(`Choose from ${names.join(", ")}.`);
    });
}

const program = new Command("npm run bench --")
  .description("measure fusewire against its peers and its targets: see docs/performance.md")
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : 2))
  .addArgument(new Argument("[groups...]", "all by default, or peers with -s, -w or -c").choices(GROUP_NAMES))
  .option("--write", "put the figures into docs/performance.md, and draw its chart")
  .option("--json", "print JSON, with every round")
  .option("--libfuse <prefix>", "use the libfuse installed there; io_uring needs 3.18")
  .option("--fuse-native <folder>", "compare with the fuse-native package installed there")
  .option("--passthrough-ll <path>", "compare mirror with this build of libfuse's example")
  .addOption(rowsOption("-s, --servers", SERVERS))
  .addOption(rowsOption("-w, --workloads", WORKLOADS))
  .addOption(
    new Option("-c, --clients <counts>", "comma-separated numbers of clients")
      .conflicts("write")
      .argParser((text) => text.split(",").map(count)),
  )
  .option("-r, --rounds <count>", "measured rounds", count, 20)
  .option("-t, --seconds <seconds>", "one server's turn in a round", seconds, 0.06)
  .option("--warmup <seconds>", "a Node server's unmeasured turn before the rounds", seconds, 0.6)
  .addOption(rowsOption("--checks", CHECKS))
  .option("--period <seconds>", "health: the idle period, and each load under the timer", seconds, 4)
  .option("--requests <count>", "health: requests in the memory check", count, 5_000_000)
  .option("--in-flight <count>", "health: slow requests held at once", count, 10_000)
  .addOption(new Option("--no-spin", "health: serve with spinning off").conflicts("write"))
  .option("--names <count>", "listing: names in the smaller directory", count, 100_000)
  .option("--trace-mib <count>", "trace-memory: the least size of the trace", count, 2048)
  .action((groups: GroupName[], flags: Flags) => isolated((scratch) => runGroups(scratch, groups, flags)));

/** What repeats a group's figures, given the same peers. */
function commandFor(group: string): string {
  const changed = program.options.flatMap((option) => {
    const value = program.getOptionValue(option.attributeName());
    return typeof value === "number" && value !== option.defaultValue ? `${option.long} ${value}` : [];
  });
  return [program.name(), group, ...changed].join(" ");
}

function describeSetting(): string {
  const isRoot = /^\s*0\s+0\s+4294967295/.test(readFileSync("/proc/self/uid_map", "utf8"));
  const memory = `${formatNumber(totalmem() / 2 ** 30)} GiB of memory`;
  return `Measured on ${describeMachine()}, ${memory}, Node ${process.versions.node}, ${isRoot ? "as root" : "in a user namespace"}.`;
}

const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

/** A group that fails leaves its part of the page as it was, and the others still run. */
async function runGroups(scratch: string, named: readonly GroupName[], flags: Flags): Promise<void> {
  const usual: GroupName[] = flags.servers || flags.workloads || flags.clients ? ["peers"] : GROUP_NAMES;
  const names = named.length > 0 ? [...new Set(named)] : usual;
  const programs = new Programs(scratch, flags);
  const machine = describeSetting();
  const print = flags.json ? () => {} : console.log;
  if (flags.write) checkPage(machine, names, names.length === GROUP_NAMES.length);
  print(machine);
  const groups: Record<string, Omit<Section, "chart">> = {};
  const failures: string[] = [];
  for (const name of names) {
    const began = performance.now();
    try {
      const { chart, ...section } = await GROUPS[name](programs, flags);
      groups[name] = section;
      if (flags.write) writeSection(machine, name, { ...section, chart }, commandFor(name));
      const heading = [name, ...(section.versions ?? []), `${formatNumber((performance.now() - began) / 1000)} s`];
      print(
        `\n== ${heading.join(", ")}\n${[...section.tables.map((table) => formatTable(table)), ...(section.notes ?? [])].join("\n\n")}\n`,
      );
    } catch (error) {
      killChildren();
      console.error(`bench: ${name}: ${messageOf(error)}`);
      failures.push(name);
    }
  }
  if (flags.json)
    await new Promise((flushed) =>
      process.stdout.write(`${JSON.stringify({ machine, options: flags, groups }, null, 2)}\n`, flushed),
    );
  if (failures.length > 0) throw new Error(`these groups failed, and have no new figures: ${failures.join(", ")}`);
}

try {
  await program.parseAsync();
} catch (error) {
  console.error(`bench: ${messageOf(error)}`);
  process.exit(1);
}
