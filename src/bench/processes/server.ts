// A process that serves one backend on a mount, and does nothing else, so that its CPU time is the server's.
import { rmdir } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { mountBackend } from "../../server/mount-backend.ts";
import type { Mounted } from "../../server/mounted.ts";
import { parseOptionLists } from "../../server/option-text.ts";
import { cpuSeconds, type ServerRole } from "./roles.ts";
import { serve } from "./serve.ts";

const QUIET_MILLISECONDS = 1000;

let directory: string | undefined;
let mounted: Mounted | undefined;

const role: ServerRole = {
  async start({ backend, options }, mountpoint) {
    directory = mountpoint;
    const parsed = parseOptionLists(options);
    mounted = await mountBackend(backend, parsed.backend, mountpoint, {
      fsname: "fusewire-bench",
      ...parsed.mount,
      unmountOnSignal: false,
    });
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
