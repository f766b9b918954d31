// A process of its own, given the server's device as descriptor 3 and its directory in /proc as descriptor 4.
// A killed server closes its files before it lets go of the device. Closing one on its own mount waits for a FLUSH
// reply, beyond the reach of any signal. This process sees the server dying, and fails those requests.
// Those on io_uring are out of its reach, so given the argument "abort", it ends the mount by force.
import { readFileSync } from "node:fs";
import { mountpointOf } from "../../mount/mountpoint-of.ts";
import { detach } from "../../mount/unmount.ts";
import { refuseRequests } from "../../transport/last-resort.ts";

const DEVICE = 3;
const SERVER = 4;
const WATCH_MILLISECONDS = 200;
const PF_EXITING = 0x4;

/** The server cannot be found as our parent: we are adopted if its main thread ends and another one is stuck. */
function serverIsDying(): boolean {
  const stat = readFileSync(`/proc/self/fd/${SERVER}/stat`, "latin1");
  const flags = Number(stat.slice(stat.lastIndexOf(")") + 2).split(" ")[6]);
  return (flags & PF_EXITING) !== 0;
}

async function abort(): Promise<void> {
  await detach(mountpointOf(DEVICE), { force: true });
}

// The pipe closes when the server is really gone.
process.stdin.on("close", () => process.exit()).resume();

// A server that dies in the ordinary way is soon gone, and a supervisor's next one is to get its requests.
let wasDying = false;
const watch = setInterval(async () => {
  const isDying = serverIsDying();
  const isStuck = isDying && wasDying;
  wasDying = isDying;
  if (!isStuck) return;
  clearInterval(watch);
  refuseRequests(DEVICE);
  if (process.argv[2] === "abort") await abort().catch(() => {});
}, WATCH_MILLISECONDS);
