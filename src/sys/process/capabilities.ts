import { readlinkSync } from "node:fs";
import { bindSyscall } from "../syscall.ts";

export const Capability = { SYS_ADMIN: 21, SYS_NICE: 23 } as const;

/** The kernel fixes this number. */
const FIRST_USER_NAMESPACE = "user:[4026531837]";

const capget = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capget", "void *, void *");
const capset = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capset", "void *, void *");
/** Version 3 of the interface, for the calling thread. */
const HEADER = new Uint8Array(Uint32Array.of(0x20080522, 0).buffer);

/** The sets are two of struct cap_user_data. Each gives 0 or a negative errno. */
export const getCapabilities = (sets: Uint8Array) => capget(HEADER, sets);
export const setCapabilities = (sets: Uint8Array) => capset(HEADER, sets);

/** The first word holds the effective capabilities below 32. */
const sets = new Uint32Array(new ArrayBuffer(24));
const setsBytes = new Uint8Array(sets.buffer);

/** A process with threads cannot change it. */
let inFirstNamespace: boolean | undefined;

function isInFirstUserNamespace(): boolean {
  try {
    return readlinkSync("/proc/self/ns/user") === FIRST_USER_NAMESPACE;
  } catch {
    // A kernel without user namespaces has only that one.
    return true;
  }
}

/** Whether this thread has a capability now, over the whole machine and not only in a user namespace. */
export function isCapable(capability: (typeof Capability)[keyof typeof Capability]): boolean {
  inFirstNamespace ??= isInFirstUserNamespace();
  return inFirstNamespace && getCapabilities(setsBytes) === 0 && ((sets[0] ?? 0) & (1 << capability)) !== 0;
}
