import { type Command, InvalidArgumentError } from "commander";
import { Opcode } from "../../protocol/constants.ts";
import { Errno, isErrnoName } from "../../protocol/errno.ts";
import type { ShowOptions } from "../trace/show/command.ts";
import type { StatsOptions } from "../trace/stats/command.ts";
import { addImportCommand } from "./trace-import.ts";

const MAX_TOP = 1000;

function refuse(advice: string): never {
  throw new InvalidArgumentError(advice);
}

function integerFrom(text: string, least: number, most: number): number | undefined {
  return /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most ? Number(text) : undefined;
}

function operationFrom(name: string): string {
  const names = [...Object.keys(Opcode), "UNKNOWN", "NOTIFY"].sort();
  return names.includes(name) ? name : refuse(`The operations are ${names.join(", ")}.`);
}

function errnoFrom(name: string): number {
  if (isErrnoName(name)) return Errno[name];
  return integerFrom(name, 1, 511) ?? refuse("Give a name such as ENOENT, or a number from 1 to 511.");
}

const pidFrom = (text: string) => integerFrom(text, 0, 2 ** 32 - 1) ?? refuse("Give a number such as 4242.");
const topFrom = (text: string) => integerFrom(text, 0, MAX_TOP) ?? refuse(`Give a number from 0 to ${MAX_TOP}.`);

/** Parses an option that takes a comma-separated list in either case, and may be repeated. */
function listOf<Item>(parse: (text: string) => Item) {
  return (list: string, earlier: Item[] = []) => [
    ...earlier,
    ...list.split(",").map((text) => parse(text.trim().toUpperCase())),
  ];
}

function addReadingCommand(trace: Command, name: string): Command {
  return trace
    .command(name)
    .argument("<file>", "a trace, from mount --record or trace import")
    .optionsGroup("Filters (each may be repeated):")
    .option("--operation <names>", "only these, such as read,write; notify is notifications", listOf(operationFrom))
    .option("--path <path>", "only this path in the mount, and what is below it", (path, paths: string[] = []) => [
      ...paths,
      path,
    ])
    .option("--pid <pids>", "only requests of these threads", listOf(pidFrom))
    .option("--errno <names>", "only requests that failed with these, such as ENOENT", listOf(errnoFrom))
    .option("--errors", "only what failed, is malformed or got no reply")
    .optionsGroup("Options:");
}

async function finish(reading: Promise<string[]>): Promise<void> {
  for (const warning of await reading) console.error(`fusewire: warning: ${warning}`);
}

export function addTraceCommand(program: Command): void {
  const trace = program.command("trace").description("read, summarise and import recorded traffic");

  addReadingCommand(trace, "show")
    .description("print each request with its reply")
    .option("-v, --verbose", "also print times, owners, cache periods and other routine fields")
    .option("--json", "print JSON Lines, which trace import reads back without loss")
    .action(async (file: string, options: ShowOptions) => {
      const { showTrace } = await import("../trace/show/command.ts");
      await finish(showTrace(file, options));
    });

  addReadingCommand(trace, "stats")
    .description("print counts, bytes, errors and latencies by operation, and the busiest paths")
    .option("--top <count>", "how many paths to list", topFrom, 10)
    .option("--json", "print one JSON object")
    .option("--html <file>", "also write a report with a timeline and latency histograms")
    .action(async (file: string, options: StatsOptions) => {
      const { showStats } = await import("../trace/stats/command.ts");
      await finish(showStats(file, options));
    });

  addImportCommand(trace);
}
