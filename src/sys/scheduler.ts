// Scheduling of the calling thread.

import { bind } from "./native.ts";
import { bindSyscall } from "./syscall.ts";
import { syscallNumber } from "./syscall-numbers.ts";

const SCHED_OTHER = 0;
const SCHED_IDLE = 5;
const PRIO_PROCESS = 0;
const RUSAGE_THREAD = 1;
/** `ru_nivcsw` is the last of the 18 longs in `struct rusage`. */
const INVOLUNTARY_SWITCHES = 17;
const MASK_BYTES = 128;
const SYS_GETPRIORITY = syscallNumber("getpriority");

const setScheduler = bindSyscall<[tid: number, policy: number, parameters: Uint8Array]>(
  "sched_setscheduler",
  "long, long, void *",
);
const getScheduler = bindSyscall<[tid: number]>("sched_getscheduler", "long");
const getAffinity = bind<[tid: number, size: number, mask: Uint8Array]>("int sched_getaffinity(int, size_t, void *)");
const setAffinity = bind<[tid: number, size: number, mask: Uint8Array]>("int sched_setaffinity(int, size_t, void *)");
const setPriority = bind<[which: number, who: number, nice: number]>("int setpriority(int, int, int)");
const rawGetPriority = bind<[number: number, which: number, who: number]>("long syscall(long, long, long)");
const getUsage = bind<[who: number, usage: Uint8Array]>("int getrusage(int, void *)");

export const currentCpu = bind<[]>("int sched_getcpu()");
/** Lets another thread that waits for this CPU run first. */
export const yieldCpu = bind<[]>("int sched_yield()");

const NO_PRIORITY = new Uint8Array(new ArrayBuffer(4));
const usage = new BigInt64Array(new ArrayBuffer(8 * (INVOLUNTARY_SWITCHES + 1)));
const usageBytes = new Uint8Array(usage.buffer);

/** In the idle class, any other thread runs first, and the scheduler counts this CPU as free. */
export function enterIdleClass(): boolean {
  return setScheduler(0, SCHED_IDLE, NO_PRIORITY) === 0;
}

export function leaveIdleClass(): boolean {
  return setScheduler(0, SCHED_OTHER, NO_PRIORITY) === 0;
}

/** Anyone may enter the idle class, but leaving it takes the right to raise one's priority. */
export function mayLeaveIdleClass(): boolean {
  // The system call gives 20 - nice, which cannot be mistaken for an error.
  const nice = 20 - rawGetPriority(SYS_GETPRIORITY, PRIO_PROCESS, 0);
  if (getScheduler(0) !== SCHED_OTHER || nice <= -20 || setPriority(PRIO_PROCESS, 0, nice - 1) !== 0) return false;
  setPriority(PRIO_PROCESS, 0, nice);
  return true;
}

/** How often this thread has been made to give way to another. */
export function timesPreempted(): number {
  getUsage(RUSAGE_THREAD, usageBytes);
  return Number(usage[INVOLUNTARY_SWITCHES]);
}

function maskOf(cpus: readonly number[]): Uint8Array {
  const mask = new Uint8Array(MASK_BYTES);
  for (const cpu of cpus) mask[cpu >> 3] = (mask[cpu >> 3] ?? 0) | (1 << (cpu & 7));
  return mask;
}

function allowedMask(): Uint8Array {
  const mask = new Uint8Array(MASK_BYTES);
  getAffinity(0, MASK_BYTES, mask);
  return mask;
}

function allowedAmong(cpus: readonly number[]): number[] {
  const mask = allowedMask();
  return cpus.filter((cpu) => ((mask[cpu >> 3] ?? 0) & (1 << (cpu & 7))) !== 0);
}

/** Does some work on one CPU, or where it is if the kernel refuses that one. */
export function onCpu(cpu: number, work: () => void): void {
  const before = allowedMask();
  setAffinity(0, MASK_BYTES, maskOf([cpu]));
  try {
    work();
  } finally {
    setAffinity(0, MASK_BYTES, before);
  }
}

/** Moves to a CPU, if this thread may run there, and leaves the scheduler free to move it again. */
export function moveToCpu(cpu: number): void {
  if (allowedAmong([cpu]).length > 0) onCpu(cpu, () => {});
}

/** Keeps this thread to those of the CPUs that it may run on, if there are any. */
export function pinToCpus(cpus: readonly number[]): void {
  const allowed = allowedAmong(cpus);
  if (allowed.length > 0) setAffinity(0, MASK_BYTES, maskOf(allowed));
}
