// Raising a hard limit takes a capability that containers lack, so the kernel's answers are played.
import { expect, test, vi } from "vitest";
import { idlePolicy } from "../../src/sys/process/scheduler.ts";

const SCHED_IDLE = 5;

const thread = vi.hoisted(() => ({ limit: 0n, nice: 0 }));
vi.mock("../../src/sys/process/capabilities.ts", () => ({ Capability: {}, isCapable: () => false }));
vi.mock("../../src/sys/syscall.ts", () => ({ bindSyscall: () => () => 20 - thread.nice }));
vi.mock("../../src/sys/native.ts", () => ({
  bind: () => (_, limits) => new DataView(limits.buffer).setBigUint64(0, thread.limit, true),
}));

test.each([
  [0n, 0, undefined],
  [19n, 0, undefined],
  [20n, 0, SCHED_IDLE],
  [20n, -1, undefined],
  [15n, 5, SCHED_IDLE],
  [2n ** 64n - 1n, -20, SCHED_IDLE],
])("without the capability, RLIMIT_NICE %s at nice %i gives the idle policy %s", (limit, nice, expected) => {
  Object.assign(thread, { limit, nice });
  expect(idlePolicy()).toBe(expected);
});
