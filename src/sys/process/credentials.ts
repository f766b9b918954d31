import { Struct } from "typed-struct";
import { errno } from "../../filesystem/errors.ts";
import { check } from "../descriptors.ts";
import { bind } from "../native.ts";
import { bindSyscall } from "../syscall.ts";
import { getCapabilities, setCapabilities } from "./capabilities.ts";

// Each acts on the calling thread alone, and returns the id from before, whether or not it worked.
const setfsuid = bind<[uid: number]>("unsigned int setfsuid(unsigned int)");
const setfsgid = bind<[gid: number]>("unsigned int setfsgid(unsigned int)");

const getgroups = bind<[count: number, groups: Uint8Array | null]>("int getgroups(int, void *)");
// The C library's own would change every thread's.
const setgroups = bindSyscall<[count: number, groups: Uint8Array]>("setgroups", "long, void *");

/** The sets' lower 32 bits, which another of these follows with the upper ones. */
const CapabilityData = new Struct("cap_user_data")
  .UInt32LE("effective")
  .UInt32LE("permitted")
  .UInt32LE("inheritable")
  .compile();
const EFFECTIVE_LOW = CapabilityData.getOffsetOf("effective");
const EFFECTIVE_HIGH = EFFECTIVE_LOW + CapabilityData.baseSize;

/** Whom a thread acts as towards files. */
export interface FileCredentials {
  readonly uid: number;
  readonly gid: number;
  /** Default: the thread's own. */
  readonly groups?: readonly number[] | undefined;
  /** The thread keeps those of its own that are in this set. */
  readonly capabilities: bigint;
}

function limited(sets: Buffer, kept: bigint): Buffer {
  const copy = Buffer.from(sets);
  copy.writeInt32LE(sets.readInt32LE(EFFECTIVE_LOW) & Number(BigInt.asIntN(32, kept)), EFFECTIVE_LOW);
  copy.writeInt32LE(sets.readInt32LE(EFFECTIVE_HIGH) & Number(BigInt.asIntN(32, kept >> 32n)), EFFECTIVE_HIGH);
  return copy;
}

/** Node's own adds the effective group. */
function currentGroups(): number[] {
  const groups = new Uint32Array(check(getgroups(0, null), "getgroups") + 1);
  return [...groups.subarray(0, check(getgroups(groups.length, new Uint8Array(groups.buffer)), "getgroups"))];
}

function takeGroups(groups: readonly number[]): number {
  return setgroups(groups.length, new Uint8Array(Uint32Array.from([...groups, 0]).buffer));
}

/**
 * Runs synchronous calls with other credentials. The files that they make belong to `uid` and `gid`.
 * @throws EPERM if the thread may not take those ids.
 */
export function withCredentials<Result>(
  { uid, gid, groups, capabilities }: FileCredentials,
  run: () => Result,
): Result {
  const ownSets = Buffer.allocUnsafe(2 * CapabilityData.baseSize);
  check(getCapabilities(ownSets), "capget");
  const ownGroups = groups && currentGroups();
  if (groups) check(takeGroups(groups), "setgroups");
  const ownGid = setfsgid(gid);
  const ownUid = setfsuid(uid);
  try {
    if (setfsgid(gid) !== gid || setfsuid(uid) !== uid) throw errno("EPERM", `cannot act as ${uid}:${gid}`);
    check(setCapabilities(limited(ownSets, capabilities)), "capset");
    return run();
  } finally {
    setfsuid(ownUid);
    setfsgid(ownGid);
    setCapabilities(ownSets);
    if (ownGroups) takeGroups(ownGroups);
  }
}

/** Leaves this thread the capabilities that its uid gives it: all of them for uid 0, and otherwise none. */
export function dropBorrowedCapabilities(): void {
  const sets = Buffer.alloc(2 * CapabilityData.baseSize);
  if (process.geteuid?.() === 0) check(getCapabilities(sets), "capget");
  // The ambient set goes with the inheritable one.
  for (const at of [0, CapabilityData.baseSize]) new CapabilityData(sets.subarray(at)).inheritable = 0;
  check(setCapabilities(sets), "capset");
}
