import type { Command } from "commander";
import { unmount } from "../mount/unmount.ts";

export function addUnmountCommand(program: Command): void {
  program
    .command("unmount")
    .alias("umount")
    .description("unmount a FUSE filesystem, live or dead")
    .argument("<dir>", "where it is mounted")
    .option("-l, --lazy", "detach now, and end once its files are closed")
    .option("-f, --force", "end now; open files fail, and unwritten cached data is lost")
    .action(unmount);
}
