// Works out, from /proc, whose requests a stalled thread is waiting for.

import { readFileSync } from "node:fs";
import { syscallNumber } from "../../sys/syscall.ts";

const CALLS = {
  read: [syscallNumber("read")],
  clone: (["clone", "clone3", "vfork"] as const).map(syscallNumber),
  epoll: (["epoll_wait", "epoll_pwait", "epoll_pwait2"] as const).map(syscallNumber),
  sleep: (["futex", "nanosleep", "clock_nanosleep"] as const).map(syscallNumber),
};

const DEEPEST_DESCENDANT = 64;

function readProc(path: string): string {
  try {
    return readFileSync(path, "latin1").trim();
  } catch {
    return "";
  }
}

/** From `status`, since reading `stat` waits for a process that is in execve, and so perhaps for this mount. */
function statusField(pid: number, field: string): string {
  return new RegExp(`^${field}:\\t(.*)$`, "m").exec(readProc(`/proc/${pid}/status`))?.[1] ?? "";
}

function descendsFrom(tid: number, ancestor: number): boolean {
  let pid = Number(statusField(tid, "Tgid"));
  for (let depth = 0; depth < DEEPEST_DESCENDANT && pid > 1 && pid !== ancestor; depth++)
    pid = Number(statusField(pid, "PPid"));
  return pid === ancestor;
}

/**
 * A test for the requests that the thread cannot go on without, or undefined if it is computing or sleeping, and so
 * waits for none. Those are its own, and those of the child that it is starting or running to its end.
 */
export function awaitedBy(tid: number, procPath: string): ((pid: number) => boolean) | undefined {
  const state = readProc(`${procPath}/syscall`);
  const call = Number.parseInt(state, 10);
  if (state === "running" || CALLS.sleep.includes(call)) return undefined;
  const child = Number(readProc(`${procPath}/children`).split(" ").at(-1));
  // A thread that polls while its own loop stands still is in the loop of spawnSync.
  if (child && CALLS.epoll.includes(call)) return (pid) => pid === tid || descendsFrom(pid, child);
  const spawning =
    (CALLS.read.includes(call) || CALLS.clone.includes(call)) &&
    statusField(child, "Name") === readProc(`${procPath}/comm`);
  return (pid) => pid === tid || (spawning && pid === child);
}
