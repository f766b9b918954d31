// What the benchmark reads from the kernel, and the one setting that it changes.
import { accessSync, constants, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { sum } from "../src/bench/statistics.ts";

const ENABLE_URING = "/sys/module/fuse/parameters/enable_uring";

/** Empty if the file is missing, as when its process has just ended. */
function textOf(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

export function firstAllowedCpu(): string {
  return /^Cpus_allowed_list:\s*(\d+)/m.exec(textOf("/proc/self/status"))?.[1] ?? "0";
}

/** The process and all its descendants. */
export function familyOf(pid: number): number[] {
  const pids = readdirSync("/proc").map(Number).filter(Number.isInteger);
  const children = pids.filter((other) => textOf(`/proc/${other}/status`).includes(`\nPPid:\t${pid}\n`));
  return [pid, ...children.flatMap(familyOf)];
}

/** Of its living threads. The scheduler counts in nanoseconds, where /proc/PID/stat has hundredths of a second. */
export function cpuSecondsOf(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  return sum(threads.map((tid) => Number(textOf(`/proc/${pid}/task/${tid}/schedstat`).split(" ")[0]))) / 1e9;
}

const uringIsOn = () => textOf(ENABLE_URING).trim() === "Y";

export function mayUseUring(): boolean {
  try {
    accessSync(ENABLE_URING, uringIsOn() ? constants.R_OK : constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Turns FUSE over io_uring on, if it is off, until this process exits. */
export function enableUring(): void {
  if (uringIsOn()) return;
  writeFileSync(ENABLE_URING, "Y");
  process.on("exit", () => writeFileSync(ENABLE_URING, "N"));
}
