import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { isFuse, mountHolding } from "../../mount/mountinfo.ts";
import type { MountEntry } from "../../mount/table/entry.ts";
import { nodeArgumentsFor } from "../../sys/runtime.ts";

/** Of a FUSE mount's server. It is unknown if the mount is covered, or closed to this user. */
export type ServerState = "alive" | "dead" | "unresponsive" | "unknown";

/** A mount table, and the path of the root directory that its targets start at, if there is one. */
export interface View {
  readonly table: readonly MountEntry[];
  readonly root: string | undefined;
}

const START_MILLISECONDS = 10_000;
const ANSWER_MILLISECONDS = 1000;
const MOST_THREADS = 1024;

function probe(paths: readonly string[]): Promise<ServerState[]> {
  const states = paths.map((): ServerState => "unknown");
  const child = spawn(process.execPath, nodeArgumentsFor("./probe", import.meta.url), {
    stdio: ["pipe", "pipe", "ignore"],
    cwd: "/",
    env: { ...process.env, UV_THREADPOOL_SIZE: String(Math.min(paths.length + 4, MOST_THREADS)) },
  });
  child.stdin.on("error", () => {}).end(JSON.stringify(paths));
  return new Promise((resolve) => {
    let deadline = setTimeout(finish, START_MILLISECONDS);
    function finish(): void {
      clearTimeout(deadline);
      child.kill("SIGKILL");
      child.stdout.destroy();
      child.unref();
      resolve(states);
    }
    child.on("error", finish).on("close", finish);
    createInterface(child.stdout).on("line", (line) => {
      const [index, state] = line.split(" ");
      if (state) states[Number(index)] = state as ServerState;
      clearTimeout(deadline);
      deadline = setTimeout(finish, ANSWER_MILLISECONDS);
    });
  });
}

/** The state of each FUSE filesystem that can be reached, by its device. It gives up on a server after a second. */
export async function serverStates(views: readonly View[]): Promise<Map<string, ServerState>> {
  const paths = new Map<string, string>();
  for (const { table, root } of views) {
    for (const mount of root === undefined ? [] : table.filter(isFuse)) {
      if (!paths.has(mount.device) && mountHolding(mount.target, table) === mount) {
        paths.set(mount.device, `${root}${mount.target}`);
      }
    }
  }
  const states = paths.size > 0 ? await probe([...paths.values()]) : [];
  return new Map([...paths.keys()].map((device, index) => [device, states[index] ?? "unknown"]));
}
