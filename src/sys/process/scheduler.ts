// Scheduling of the calling thread.

import { isMainThread } from "node:worker_threads";
import { bind } from "../native.ts";
import { bindSyscall } from "../syscall.ts";
import { Capability, isCapable } from "./capabilities.ts";

const SCHED_OTHER = 0;
const SCHED_IDLE = 5;
const SCHED_RESET_ON_FORK = 0x40000000;
const PRIO_PROCESS = 0;
const RLIMIT_NICE = 13;
const RUSAGE_THREAD = 1;
/** `ru_nivcsw` is the last of the 18 longs in `struct rusage`. */
const INVOLUNTARY_SWITCHES = 17;
const MASK_BYTES = 128;

const setScheduler = bindSyscall<[tid: number, policy: number, parameters: Uint8Array]>(
  "sched_setscheduler",
  "long, long, void *",
);
const getScheduler = bindSyscall<[tid: number]>("sched_getscheduler", "long");
const getAffinity = bind<[tid: number, size: number, mask: Uint8Array]>("int sched_getaffinity(int, size_t, void *)");
const setAffinity = bind<[tid: number, size: number, mask: Uint8Array]>("int sched_setaffinity(int, size_t, void *)");
const getPriority = bindSyscall<[which: number, who: number]>("getpriority", "long, long");
const getLimit = bind<[resource: number, limits: Uint8Array]>("int getrlimit(int, void *)");
const getUsage = bind<[who: number, usage: Uint8Array]>("int getrusage(int, void *)");

export const currentCpu = bind<[]>("int sched_getcpu()");
/** Lets another thread that waits for this CPU run first. */
export const yieldCpu = bind<[]>("int sched_yield()");

const NO_PRIORITY = new Uint8Array(new ArrayBuffer(4));
const EVERY_CPU = new Uint8Array(MASK_BYTES).fill(0xff);
const limit = new BigUint64Array(new ArrayBuffer(16));
const limitBytes = new Uint8Array(limit.buffer);
const usage = new BigInt64Array(new ArrayBuffer(8 * (INVOLUNTARY_SWITCHES + 1)));
const usageBytes = new Uint8Array(usage.buffer);

/** False once an administrator has chosen a policy for this thread. */
export function hasUsualPolicy(): boolean {
  return getScheduler(0) === SCHED_OTHER;
}

/**
 * The policy by which this thread may enter the idle class now. Anyone may enter it, but leaving takes the right to
 * raise one's priority, so this is undefined unless that right is sure to last for the turn.
 */
export function idlePolicy(): number | undefined {
  // The main thread can take a worker's capabilities away at any moment, by setuid. The flag, which only a capable
  // thread may clear, tells our idle class from an administrator's.
  if (isMainThread && isCapable(Capability.SYS_NICE)) return SCHED_IDLE | SCHED_RESET_ON_FORK;
  // Both are counted as 20 - nice.
  getLimit(RLIMIT_NICE, limitBytes);
  return (limit[0] ?? 0n) >= getPriority(PRIO_PROCESS, 0) ? SCHED_IDLE : undefined;
}

/** In the idle class, any other thread runs first, and the scheduler counts this CPU as free. The nice value stays. */
export function enterIdleClass(policy: number): boolean {
  return hasUsualPolicy() && setScheduler(0, policy, NO_PRIORITY) === 0;
}

/** Undoes `enterIdleClass` for a thread, 0 being this one, unless somebody has given it another policy since. */
export function leaveIdleClass(tid: number, policy: number): void {
  if (getScheduler(tid) === policy) setScheduler(tid, SCHED_OTHER, NO_PRIORITY);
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

const isAllowedExactly = (mask: Uint8Array) => Buffer.compare(allowedMask(), mask) === 0;

/** The kernel remembers a mask, and would keep to it when the cpuset grows. So none is set where none is needed. */
function restoreAffinity(mask: Uint8Array): void {
  setAffinity(0, MASK_BYTES, EVERY_CPU);
  if (!isAllowedExactly(mask)) setAffinity(0, MASK_BYTES, mask);
}

/** Does some work on one CPU, or where it is if the kernel refuses that one. CPUs chosen by others meanwhile stay. */
export function onCpu(cpu: number, work: () => void): void {
  const before = allowedMask();
  const only = maskOf([cpu]);
  const moved = setAffinity(0, MASK_BYTES, only) === 0;
  try {
    work();
  } finally {
    if (moved && isAllowedExactly(only)) restoreAffinity(before);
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
