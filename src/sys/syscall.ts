import { bind } from "./native.ts";

/** The calls that some C libraries have no wrapper for. */
const NUMBERS = {
  x64: { capget: 125, capset: 126, getdents64: 217, renameat2: 316, pwritev2: 328, statx: 332, openat2: 437 },
  arm64: { capget: 90, capset: 91, getdents64: 61, renameat2: 276, pwritev2: 287, statx: 291, openat2: 437 },
};

/** As `bind`, for a system call by its number. `parameters` are C types, such as `"long, void *"`. */
export function bindSyscall<Arguments extends (number | Uint8Array)[]>(
  name: keyof typeof NUMBERS.x64,
  parameters: string,
): (...values: Arguments) => number {
  const number = NUMBERS[process.arch === "arm64" ? "arm64" : "x64"][name];
  const call = bind<[number, ...Arguments]>(`long syscall(long, ${parameters})`);
  return (...values) => call(number, ...values);
}
