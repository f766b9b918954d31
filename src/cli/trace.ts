import { type Command, InvalidArgumentError, Option } from "commander";
import { Opcode } from "../../protocol/constants.ts";
import { Errno, isErrnoName, MAX_ERRNO } from "../../protocol/errno.ts";
import { printable } from "../../protocol/names.ts";
import type { ImportOptions } from "../trace/import/index.ts";
import type { ShowOptions } from "../trace/show/command.ts";
import type { StatsOptions } from "../trace/stats/command.ts";
import { collect, inputFile, integerFrom, listOf } from "./arguments.ts";

const MAX_TOP = 1000;

const IMPORT_DETAILS = `
Capture any FUSE server with:
  strace -f -ttt -T -xx -s 2000000 -e trace=read,write,writev -o LOG SERVER...

JSON Lines are what "fusewire trace show --json" prints.
`;

function operationFrom(text: string): string {
  const names = [...Object.keys(Opcode), "UNKNOWN", "NOTIFY"].sort();
  if (names.includes(text.toUpperCase())) return text.toUpperCase();
  throw new InvalidArgumentError(`The operations are ${names.join(", ")}.`);
}

function errnoFrom(text: string): number {
  const name = text.toUpperCase();
  if (isErrnoName(name)) return Errno[name];
  if (/^\d+$/.test(text)) return integerFrom(1, MAX_ERRNO)(text);
  throw new InvalidArgumentError("Give a name such as ENOENT, or a number.");
}

function addReadingCommand(trace: Command, name: string): Command {
  return trace
    .command(name)
    .argument("<file>", "a trace, from mount --record or trace import; - is standard input", inputFile)
    .optionsGroup("Filters (each may be repeated):")
    .option("--operation <names>", "only these, such as read,write; notify is notifications", listOf(operationFrom))
    .option("--path <path>", "only this path in the mount, and what is below it", collect)
    .option("--pid <pids>", "only requests of these threads", listOf(integerFrom(0, 2 ** 32 - 1)))
    .option("--errno <names>", "only requests that failed with these, such as ENOENT", listOf(errnoFrom))
    .option("--errors", "only what failed, is malformed or got no reply")
    .optionsGroup("Options:");
}

function warn(warnings: readonly string[]): void {
  for (const warning of warnings) console.error(`fusewire: warning: ${warning}`);
}

export function addTraceCommand(program: Command): void {
  const trace = program.command("trace").description("read, summarise and import recorded traffic");

  addReadingCommand(trace, "show")
    .description("print each request with its reply")
    .option(
      "-v, --verbose",
      "also print the start of the data, and times, owners, cache periods and other routine fields",
    )
    .option("--json", "print JSON Lines, which trace import reads back without loss")
    .action(async (file: string, options: ShowOptions) => {
      const { showTrace } = await import("../trace/show/command.ts");
      warn(await showTrace(file, options));
    });

  addReadingCommand(trace, "stats")
    .description("print counts, bytes, errors and latencies by operation, and the busiest paths")
    .option("--top <count>", "how many paths to list", integerFrom(0, MAX_TOP), 10)
    .option("--json", "print one JSON object")
    .option("--html <file>", "also write a report with a timeline and latency histograms")
    .action(async (file: string, options: StatsOptions) => {
      const { showStats } = await import("../trace/stats/command.ts");
      warn(await showStats(file, options));
    });

  trace
    .command("import")
    .description("make a trace from strace output or JSON Lines")
    .argument("<log>", "the text to read; - is standard input", inputFile)
    .requiredOption("-o, --output <file>", "the trace to write")
    .addOption(new Option("--architecture <name>", "of the machine that the log comes from").choices(["x64", "arm64"]))
    .addHelpText("after", IMPORT_DETAILS)
    .action(async (log: string, { output, ...options }: ImportOptions & { readonly output: string }) => {
      const { importTrace } = await import("../trace/import/index.ts");
      const { records, warnings } = importTrace(log, output, options);
      warn(warnings);
      console.log(printable(`Wrote ${records} ${records === 1 ? "message" : "messages"} to ${output}.`));
    });
}
