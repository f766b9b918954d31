import { bind } from "./native.ts";

/** The system calls that are made or recognised by number: on x86-64, then on arm64. -2 marks a missing one. */
const NUMBERS = {
  capget: [125, 90],
  capset: [126, 91],
  clock_nanosleep: [230, 115],
  clone: [56, 220],
  clone3: [435, 435],
  epoll_pwait: [281, 22],
  epoll_pwait2: [441, 441],
  epoll_wait: [232, -2],
  futex: [202, 98],
  getdents64: [217, 61],
  getpriority: [140, 141],
  gettid: [186, 178],
  mknodat: [259, 33],
  nanosleep: [35, 101],
  openat2: [437, 437],
  pwritev2: [328, 287],
  read: [0, 63],
  renameat2: [316, 276],
  sched_getscheduler: [145, 120],
  sched_setscheduler: [144, 119],
  setgroups: [116, 159],
  statx: [332, 291],
  tgkill: [234, 131],
  vfork: [58, -2],
  write: [1, 64],
  writev: [20, 66],
} as const;

type SyscallName = keyof typeof NUMBERS;

export function syscallNumber(name: SyscallName): number {
  return NUMBERS[name][process.arch === "arm64" ? 1 : 0];
}

/** As `bind`, for a system call that some C libraries have no wrapper for. `parameters` are C types, such as `"long, void *"`. */
export function bindSyscall<Arguments extends (number | Uint8Array)[]>(
  name: SyscallName,
  parameters: string,
): (...values: Arguments) => number {
  const number = syscallNumber(name);
  const call = bind<[number, ...Arguments]>(`long syscall(long, ${parameters})`);
  return (...values) => call(number, ...values);
}
