import { type Command, Option } from "commander";
import { integerFrom } from "./arguments.ts";
import type { MountsFlags } from "./mounts/show.ts";

export function addMountsCommand(program: Command): void {
  program
    .command("mounts")
    .description("show the mount tree, with peer groups and dead FUSE mounts")
    .option("--json", "print an array, with findmnt's names for the fields")
    .option("-p, --pid <pid>", "show the mounts that this process sees", integerFrom(1, 2 ** 31 - 1))
    .addOption(new Option("-A, --all-namespaces", "show every mount namespace that this user may see").conflicts("pid"))
    .action(async (flags: MountsFlags) => (await import("./mounts/show.ts")).showMounts(flags));
}
