import type { Command } from "commander";

const DETAILS = `
Only that one directory is covered. Whatever the command does elsewhere, or on the network,
is real: this is no security sandbox.

On a terminal it asks whether to apply the changes, discard them, see the diff or keep them.
Without one it keeps them, for "fusewire changes". The exit status is the command's, or 1 if the
command succeeds and applying fails.

Example:
  fusewire try -- npm install
`;

export function addTryCommand(program: Command): void {
  program
    .command("try")
    .description("run a command, see what it changed in a directory, then keep that or not; needs no root")
    .usage("[options] -- <command...>")
    .argument("<command...>", "the command and its arguments")
    .option("--dir <dir>", "the directory to cover, and to start in unless you are inside it (default: this one)")
    .option("--keep <upper>", "where to keep the changes; a later try goes on from them (default: a temporary place)")
    .option("-y, --yes", "do not ask, and apply the changes if the command succeeds")
    .passThroughOptions()
    .addHelpText("after", DETAILS)
    .action(async (command, flags) => (await import("./changes/try.ts")).runTry(command, flags));
}
