import { bind } from "../native.ts";
import { syscallNumber } from "../syscall.ts";

const NUMBER = { tgkill: syscallNumber("tgkill"), gettid: syscallNumber("gettid") };

const syscall3 = bind<[number: number, a: number, b: number, c: number]>("long syscall(long, long, long, long)");

/** Whether a thread id belongs to this process. Signal 0 only checks. */
export function isOwnThread(tid: number): boolean {
  return tid > 0 && syscall3(NUMBER.tgkill, process.pid, tid, 0) === 0;
}

export function threadId(): number {
  return syscall3(NUMBER.gettid, 0, 0, 0);
}
