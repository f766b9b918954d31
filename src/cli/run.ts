import { type Command, InvalidArgumentError, Option } from "commander";
import type { Plan } from "../run/plan.ts";
import type { IdMaps } from "../run/unshare.ts";
import { collect } from "./arguments.ts";
import { addObservingFlags, type ObservingFlags, observingOptions } from "./observing.ts";

const DETAILS = `
Backends and -o options are those of "fusewire mount", except for fd, method, idmap, threads,
supervise and watch. The exit status is the command's: 126 if it cannot be executed, and 127 if
it is not found. Its background processes end with it.

Example, to see what a command would change without changing anything:
  fusewire run overlay . -o lowerdir=.,upperdir=../changes -- npm install
"fusewire try" does that, and then shows the changes and offers to apply them.
`;

/** The hidden flags with which `run` starts itself again. */
const OWN = { again: "--in-user-namespace", deputy: "--deputy" };

interface Flags extends IdMaps, ObservingFlags {
  readonly options?: string[];
  readonly propagation: Plan["propagation"];
  readonly inUserNamespace?: boolean;
  readonly deputy?: Plan["deputy"];
}

function once(range: string, earlier: string | undefined): string {
  if (earlier !== undefined) throw new InvalidArgumentError("Only one range can be mapped.");
  return range;
}

function parseDeputy(text: string): Plan["deputy"] {
  const [, pid, socket] = /^([1-9]\d*):(\d+)$/.exec(text) ?? [];
  if (pid === undefined) throw new InvalidArgumentError("This flag is for fusewire's own use.");
  return { pid: Number(pid), socket: Number(socket) };
}

async function run(backend: string, directory: string, command: string[], flags: Flags): Promise<void> {
  const { options: optionLists = [], propagation, inUserNamespace = false, deputy } = flags;
  const flagOptions = observingOptions(flags);
  const { runCommand } = await import("../run/index.ts");
  await runCommand(
    { backend, directory, command, optionLists, flagOptions, propagation, inUserNamespace, deputy },
    flags,
    OWN,
  );
}

export function addRunCommand(program: Command): void {
  const command = program
    .command("run")
    .description("run a command with a filesystem mounted for it alone; needs no root")
    .usage("[options] <backend> <dir> -- <command...>")
    .argument("<backend>", "what to serve")
    .argument("<dir>", "the directory to mount on")
    .argument("<command...>", "the command and its arguments")
    .option("-o, --options <list>", "comma-separated options; may be repeated", collect)
    .addOption(new Option("-r, --map-root-user", "be root inside").conflicts(["mapUser", "mapGroup"]))
    .option("--map-user <uid>", "be this user inside")
    .option("--map-group <gid>", "be this group inside")
    .option("--map-users <inner:outer:count>", "also map a range of users; needs newuidmap", once)
    .option("--map-groups <inner:outer:count>", "also map a range of groups; needs newgidmap", once)
    .addOption(
      new Option("--propagation <type>", "how mounts spread, as in unshare(1)")
        .choices(["private", "slave", "shared", "unchanged"])
        .default("private"),
    );
  addObservingFlags(command)
    .addOption(new Option(OWN.again).hideHelp())
    .addOption(new Option(`${OWN.deputy} <pid:fd>`).argParser(parseDeputy).hideHelp())
    .addHelpText("after", DETAILS)
    .action(run);
}
