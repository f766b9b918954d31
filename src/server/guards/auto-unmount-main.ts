// A process of its own, given a mount's id and device. Once its input closes, it removes that mount if it is dead.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { readMountinfo, topMountAt } from "../../mount/mountinfo.ts";
import { isDeadMount } from "../../mount/mountpoint.ts";
import { detach } from "../../mount/unmount.ts";

/** A dying server may close our pipe well before it closes the device. */
const PATIENCE_MILLISECONDS = 10_000;
const RETRY_MILLISECONDS = 50;

const [id, device] = process.argv.slice(2);

function exposedTarget(): string | undefined {
  const table = readMountinfo();
  const watched = table.find((mount) => `${mount.id}` === id && mount.device === device);
  return watched && topMountAt(watched.target, table) === watched ? watched.target : undefined;
}

await once(process.stdin.resume(), "close");
const deadline = performance.now() + PATIENCE_MILLISECONDS;
for (let target = exposedTarget(); target && performance.now() < deadline; target = exposedTarget()) {
  if ((await isDeadMount(target)) && exposedTarget() === target) await detach(target, { lazy: true });
  else await sleep(RETRY_MILLISECONDS);
}
