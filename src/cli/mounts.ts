import { type Command, InvalidArgumentError, Option } from "commander";
import type { MountsFlags } from "./mounts/show.ts";

function parsePid(text: string): number {
  if (!/^[1-9]\d{0,9}$/.test(text)) throw new InvalidArgumentError("Give a process id.");
  return Number(text);
}

export function addMountsCommand(program: Command): void {
  program
    .command("mounts")
    .description("show the mount tree, with peer groups and dead FUSE mounts")
    .option("--json", "print an array, with findmnt's names for the fields")
    .option("-p, --pid <pid>", "show the mounts that this process sees", parsePid)
    .addOption(new Option("-A, --all-namespaces", "show every mount namespace that this user may see").conflicts("pid"))
    .action(async (flags: MountsFlags) => (await import("./mounts/show.ts")).showMounts(flags));
}
