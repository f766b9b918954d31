import { type Command, Option } from "commander";
import { printable } from "../../protocol/names.ts";
import type { ImportOptions } from "../trace/import/index.ts";
import { inputFile } from "./arguments.ts";

const DETAILS = `
Capture any FUSE server with:
  strace -f -ttt -T -xx -s 2000000 -e trace=read,write,writev -o LOG SERVER...

JSON Lines are what "fusewire trace show --json" prints.
`;

async function run(log: string, { output, ...options }: ImportOptions & { readonly output: string }): Promise<void> {
  const { importTrace } = await import("../trace/import/index.ts");
  const { records, warnings } = importTrace(log, output, options);
  for (const warning of warnings) console.error(`fusewire: warning: ${warning}`);
  console.log(printable(`Wrote ${records} ${records === 1 ? "message" : "messages"} to ${output}.`));
}

export function addImportCommand(trace: Command): void {
  trace
    .command("import")
    .description("make a trace from strace output or JSON Lines")
    .argument("<log>", "the text to read; - is standard input", inputFile)
    .requiredOption("-o, --output <file>", "the trace to write")
    .addOption(new Option("--architecture <name>", "of the machine that the log comes from").choices(["x64", "arm64"]))
    .addHelpText("after", DETAILS)
    .action(run);
}
