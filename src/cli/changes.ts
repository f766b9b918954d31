import { type Command, Option } from "commander";
import { collect } from "./arguments.ts";

const SHOW_DETAILS = `
Big new trees take one line with counts, unless --all is given. Every deletion has its own line.
A patch only names binary files, files over 8 MiB, and what else git cannot take.
`;

const APPLY_DETAILS = `
If a path has changed in the directory since the command saw it, nothing is applied and the
status is 1. If it is stopped or runs out of space, nothing is lost: run it again. The upper
directory stays until it is discarded.
`;

const load = () => import("./changes/commands.ts");

function addChoosingCommand(changes: Command, name: string): Command {
  return changes
    .command(name)
    .argument("<upper>", "the upper directory")
    .requiredOption("--onto <dir>", "the directory that the command ran over")
    .option(
      "--include <path>",
      "only this path from --onto, and what is below it; * is any text; may be repeated",
      collect,
    )
    .option("--exclude <path>", "not this path or what is below it; may be repeated", collect);
}

export function addChangesCommand(program: Command): void {
  const changes = program.command("changes").description("show, apply or discard the changes in an upper directory");

  addChoosingCommand(changes, "show")
    .description("list what was added, modified, deleted or changed in type or mode")
    .option("--all", "list new directories in full")
    .option("--json", "print every change as JSON")
    .addOption(new Option("--patch", "print a diff that git apply takes").conflicts("json"))
    .addHelpText("after", SHOW_DETAILS)
    .action(async (upper, flags) => (await load()).show(upper, flags));

  addChoosingCommand(changes, "apply")
    .description("make the directory as the command would have left it")
    .option("-f, --force", "overwrite what has changed in the directory since")
    .addHelpText("after", APPLY_DETAILS)
    .action(async (upper, flags) => (await load()).apply(upper, flags));

  changes
    .command("discard")
    .description("remove an upper directory, and refuse any other")
    .argument("<upper>", "the upper directory")
    .option("--onto <dir>", "the directory that the command ran over, which can show that this is one")
    .action(async (upper, flags) => (await load()).discard(upper, flags));
}
