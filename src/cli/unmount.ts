import { open } from "node:fs/promises";
import type { Command } from "commander";
import { encodeName, printable } from "../../protocol/names.ts";
import type { MountinfoLine } from "../mount/mountinfo.ts";
import { detach, findFuseMount, type UnmountOptions } from "../mount/unmount.ts";
import { isModule } from "../server/index.ts";

const PROGRESS_MILLISECONDS = 1000;

/**
 * The kernel does not let a server delay an unmount, so one that may upload in the background is first asked to finish,
 * by an fsync of its root. Resolves with false if it could not.
 */
async function drain({ fstype, source, target, device }: MountinfoLine): Promise<boolean> {
  if (fstype !== "fuse.fusewire" || !(source.startsWith("s3://") || isModule(source))) return true;
  const [{ serverStates }, { mountTable }] = await Promise.all([
    import("./mounts/health.ts"),
    import("../mount/table/read.ts"),
  ]);
  const table = mountTable().filter((mount) => `${target}/`.startsWith(`${mount.target}/`) || mount.target === "/");
  if ((await serverStates([{ table, root: "" }])).get(device) !== "alive") return true;
  const root = await open(encodeName(target)).catch(() => undefined);
  let seconds = 0;
  const tell = () => console.error(`Waiting for ${printable(target)} to store its changes (${++seconds} s).`);
  const progress = setInterval(tell, PROGRESS_MILLISECONDS);
  try {
    await root?.sync();
    return true;
  } catch {
    return false;
  } finally {
    clearInterval(progress);
    await root?.close();
  }
}

async function unmountDrained(directory: string, options: UnmountOptions): Promise<void> {
  const mounted = await findFuseMount(directory, "unmount");
  const isDrained = options.lazy || options.force || (await drain(mounted));
  await detach(mounted.target, options);
  if (!isDrained)
    throw new Error(`${directory} is unmounted, but not all of its changes are stored. See its server's log.`);
}

export function addUnmountCommand(program: Command): void {
  program
    .command("unmount")
    .alias("umount")
    .description("unmount a FUSE filesystem, live or dead")
    .argument("<dir>", "where it is mounted")
    .option("-l, --lazy", "detach now, and end once its files are closed")
    .option("-f, --force", "end now; open files fail, and unwritten cached data is lost")
    .action(unmountDrained);
}
