// A process that serves one backend on a mount, and does nothing else, so that its CPU time is the server's.
import { rmdir } from "node:fs/promises";
import { loadBackend } from "../../server/load-backend.ts";
import { mount } from "../../server/mount.ts";
import type { Mounted } from "../../server/mounted.ts";
import { parseOptionLists } from "../../server/option-text.ts";
import { cpuSeconds, type ServerRole } from "./roles.ts";
import { serve } from "./serve.ts";

let directory: string | undefined;
let mounted: Mounted | undefined;

const role: ServerRole = {
  async start({ backend, options }, mountpoint) {
    directory = mountpoint;
    const parsed = parseOptionLists(options);
    const filesystem = await loadBackend(backend, parsed.backend);
    mounted = await mount(filesystem, mountpoint, {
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

serve(role, async () => {
  await mounted?.[Symbol.asyncDispose]();
  if (directory) await rmdir(directory);
  return undefined;
});
