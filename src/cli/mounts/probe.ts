// A process of its own, because a call that a stuck server has accepted cannot be given up, even by exiting.
// It reads a list of mountpoints as JSON, prints a line once it has begun, and then `INDEX STATE` for each answer.
import { readFileSync, writeSync } from "node:fs";
import { open, statfs } from "node:fs/promises";
import { OpenFlag } from "../../../protocol/call-flags.ts";
import { encodeName } from "../../../protocol/names.ts";

const DISCONNECTED = ["ENOTCONN", "ECONNABORTED", "ECONNREFUSED"];

async function probe(path: string, index: number): Promise<void> {
  const report = (state: string) => writeSync(1, `${index} ${state}\n`);
  // Opened first, so that trouble in a mount on the way is not laid at this one's door.
  const root = await open(encodeName(path), OpenFlag.O_PATH).catch(() => undefined);
  if (!root) return void report("unknown");
  report("unresponsive");
  const state = await statfs(`/proc/self/fd/${root.fd}`).then(
    // The kernel gives zeros to a user who may not use the mount, without looking at the connection.
    ({ bsize }) => (bsize === 0 ? "unknown" : "alive"),
    (error) => (DISCONNECTED.includes(error.code) ? "dead" : "alive"),
  );
  await root.close();
  report(state);
}

const paths: string[] = JSON.parse(readFileSync(0, "utf8"));
writeSync(1, "begun\n");
await Promise.all(paths.map(probe));
