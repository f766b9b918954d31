import { bind } from "./native.ts";
import { type SyscallName, syscallNumber } from "./syscall-numbers.ts";

/** As `bind`, for a system call that some C libraries have no wrapper for. `parameters` are C types, such as `"long, void *"`. */
export function bindSyscall<Arguments extends (number | Uint8Array)[]>(
  name: SyscallName,
  parameters: string,
): (...values: Arguments) => number {
  const number = syscallNumber(name);
  const call = bind<[number, ...Arguments]>(`long syscall(long, ${parameters})`);
  return (...values) => call(number, ...values);
}
