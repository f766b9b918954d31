import { bind } from "./native.ts";

const SYS_TGKILL = process.arch === "arm64" ? 131 : 234;

const syscall3 = bind<[number: number, a: number, b: number, c: number]>("long syscall(long, long, long, long)");

/** Whether a thread id belongs to this process. Signal 0 only checks. */
export function isOwnThread(tid: number): boolean {
  return tid > 0 && syscall3(SYS_TGKILL, process.pid, tid, 0) === 0;
}
