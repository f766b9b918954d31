// A process that serves one backend on a mount, and does nothing else, so that its CPU time is the server's.
import { rmdir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { ROOT_INODE } from "../../filesystem/attributes.ts";
import { parseOptionLists } from "../../options/index.ts";
import { type Mounted, mountBackend } from "../../server/index.ts";
import { cpuSeconds, type MountedServerRole } from "./roles.ts";
import { serve } from "./serve.ts";

const QUIET_MILLISECONDS = 1000;

let directory: string | undefined;
let mounted: Mounted | undefined;

const role: MountedServerRole = {
  async start({ backend, options }, mountpoint) {
    directory = mountpoint;
    const parsed = parseOptionLists(options);
    mounted = await mountBackend(backend, parsed.backend, mountpoint, {
      fsname: "fusewire-bench",
      ...parsed.mount,
      unmountOnSignal: false,
    });
  },

  async forget(name) {
    // With the name go the names below it, and with them the inodes and their pages.
    await mounted?.notify.invalidateEntry({ parent: ROOT_INODE, name });
  },

  usage() {
    const spent = cpuSeconds();
    const counts = Object.entries(mounted?.stats().operations ?? {}).map(([name, { count }]) => [name, count]);
    // With statistics on there is always the INIT.
    return { cpuSeconds: spent, requests: counts.length > 0 ? Object.fromEntries(counts) : undefined };
  },
};

/** With the benchmark dead, nobody tells us when the keeper has removed its files. */
async function untilQuiet(serving: Mounted): Promise<void> {
  const lastMoment = performance.now() + 10 * QUIET_MILLISECONDS;
  let seen: number;
  do {
    seen = serving.stats().requests;
    await sleep(QUIET_MILLISECONDS);
  } while (serving.stats().requests > seen && performance.now() < lastMoment);
}

serve(role, async () => {
  if (mounted && !process.connected) await untilQuiet(mounted);
  await mounted?.[Symbol.asyncDispose]();
  if (directory) await rmdir(directory);
  return undefined;
});
