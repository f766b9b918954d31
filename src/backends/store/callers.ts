// What /proc tells of the programs that call. It is read off this thread, since a process that waits for our reply may
// hold a lock that its files there need.
import { readdir, readFile, readlink } from "node:fs/promises";
import { constants } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { type Awaitable, isPromiseLike } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import { fatalSignalOf } from "../../filesystem/fatal-signal.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { unlessAborted } from "../concurrency.ts";
import { hasCode } from "./remote/calls.ts";

const LOOK_MILLISECONDS = 250;
const MOST_DESCRIPTORS = 1024;
const PF_SIGNALED = 0x400;

/** The /proc of another pid namespace would show a stranger under the number. */
const isShown = async (pid: number) => pid !== 0 && (await readlink("/proc/self")) === `${process.pid}`;

/**
 * The library tells of a signal that will end the caller. This adds a Ctrl-C that the caller catches, as shells and git
 * do, and a caller that is already dying and closes its files, which no further signal reaches.
 */
async function wantsToStop(pid: number): Promise<boolean> {
  if (!(await isShown(pid))) return false;
  const [stat = "", status = ""] = await Promise.all(
    ["stat", "status"].map((name) => readFile(`/proc/${pid}/${name}`, "latin1")),
  );
  const hasInterrupt = (field: string) =>
    Number.parseInt(new RegExp(`^${field}:\t\\w*(\\w{4})$`, "m").exec(status)?.[1] ?? "0", 16) &
    (1 << (constants.signals.SIGINT - 1));
  const isDying = Number(stat.slice(stat.lastIndexOf(")") + 2).split(" ")[6]) & PF_SIGNALED;
  return Boolean(isDying || ((hasInterrupt("SigPnd") || hasInterrupt("ShdPnd")) && !hasInterrupt("SigBlk")));
}

/** Runs `work` with a signal that aborts, with EINTR, when the caller is to stop waiting. */
export async function whileWanted<Result>(caller: Caller, work: (signal: AbortSignal) => Promise<Result>) {
  const controller = new AbortController();
  const fatal = fatalSignalOf(caller);
  const abort = () => controller.abort(fatal.reason);
  if (fatal.aborted) abort();
  fatal.addEventListener("abort", abort);
  const look = async () => {
    if (await wantsToStop(caller.pid).catch(() => false)) controller.abort(errno("EINTR"));
    else timer?.refresh();
  };
  let timer: NodeJS.Timeout | undefined = setTimeout(look, LOOK_MILLISECONDS);
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    timer = undefined;
    fatal.removeEventListener("abort", abort);
  }
}

/** Ctrl-C ends the wait, and the work goes on. */
export function waitFor<Result>(caller: Caller, work: Awaitable<Result>): Awaitable<Result> {
  return isPromiseLike(work) ? whileWanted(caller, (signal) => unlessAborted(Promise.resolve(work), signal)) : work;
}

function unlessGone<Value>(work: Promise<Value>, otherwise: Value): Promise<Value> {
  return work.catch((error: unknown) => (hasCode(error, "ENOENT", "ESRCH") ? otherwise : Promise.reject(error)));
}

async function holds(pids: readonly number[], name: string): Promise<boolean> {
  const family = new Set(pids);
  let seen = 0;
  for (const pid of family) {
    if (!(await isShown(pid))) return true;
    const descriptors = await unlessGone(readdir(`/proc/${pid}/fd`), []);
    seen += descriptors.length + 1;
    if (seen > MOST_DESCRIPTORS) return true;
    const paths = await Promise.all(descriptors.map((fd) => unlessGone(readlink(`/proc/${pid}/fd/${fd}`), "")));
    if (paths.some((path) => path.endsWith(`/${name}`))) return true;
    const children = await unlessGone(readFile(`/proc/${pid}/task/${pid}/children`, "latin1"), "");
    for (const child of children.match(/\d+/g) ?? []) family.add(Number(child));
  }
  return false;
}

/** Whether these processes or their descendants may still have a file of this name open. True where it cannot be told. */
export function mayHoldOpen(pids: readonly number[], name: string): Promise<boolean> {
  return Promise.race([holds(pids, name).catch(() => true), sleep(LOOK_MILLISECONDS, true, { ref: false })]);
}
