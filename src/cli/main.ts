#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command } from "commander";
import { encodeName } from "../../protocol/names.ts";
import { startedWith } from "../sys/strings.ts";
import { addBenchCommand } from "./bench.ts";
import { addChangesCommand } from "./changes.ts";
import { addDoctorCommand } from "./doctor.ts";
import { ExitStatus, exitStatusFor, printableLines } from "./failure.ts";
import { COMMAND, withOptionHint } from "./hints.ts";
import { addMountCommand } from "./mount.ts";
import { fromMountHelper } from "./mount-helper.ts";
import { addMountsCommand } from "./mounts.ts";
import { addReplayCommand } from "./replay.ts";
import { addRunCommand } from "./run.ts";
import { addTraceCommand } from "./trace.ts";
import { addTryCommand } from "./try.ts";
import { addUnmountCommand } from "./unmount.ts";

const { version } = createRequire(import.meta.url)("fusewire/package.json") as { version: string };

/** Node replaces bytes that are not UTF-8, so that an argument would name another file. */
function withBytesKept(words: readonly string[]): string[] {
  return words.map((word, index) => {
    if (!word.includes("\ufffd") || process.platform !== "linux") return word;
    const original = startedWith("cmdline").at(index - words.length) ?? word;
    return encodeName(original).toString() === word ? original : word;
  });
}

const program = new Command("fusewire")
  .description("A Linux FUSE server in pure TypeScript.")
  .version(version)
  .showHelpAfterError(`Run "${COMMAND} --help" for usage.`)
  .configureOutput({ outputError: (text, write) => write(printableLines(text)) })
  .enablePositionalOptions()
  .exitOverride();

// A reader that goes away, as `head` does, must not take a mount down with it.
for (const stream of [process.stdout, process.stderr]) {
  stream.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") process.exitCode = ExitStatus.failed;
  });
}

addMountCommand(program);
addUnmountCommand(program);
addRunCommand(program);
addTryCommand(program);
addChangesCommand(program);
addMountsCommand(program);
addTraceCommand(program);
addReplayCommand(program);
addBenchCommand(program);
addDoctorCommand(program);

for (const command of program.commands.filter((command) => ["mount", "run"].includes(command.name()))) {
  command.configureOutput({ outputError: (text, write) => write(printableLines(withOptionHint(text))) });
}

try {
  await program.parseAsync(fromMountHelper(withBytesKept(process.argv), program));
} catch (error) {
  process.exitCode = exitStatusFor(error);
}
