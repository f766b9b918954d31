import { Struct } from "typed-struct";
import { errno } from "../filesystem/errors.ts";
import { check } from "./descriptors.ts";
import { bind } from "./native.ts";
import { bindSyscall } from "./syscall.ts";

// Each acts on the calling thread alone, and returns the id from before, whether or not it worked.
const setfsuid = bind<[uid: number]>("unsigned int setfsuid(unsigned int)");
const setfsgid = bind<[gid: number]>("unsigned int setfsgid(unsigned int)");
const capget = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capget", "void *, void *");
const capset = bindSyscall<[header: Uint8Array, sets: Uint8Array]>("capset", "void *, void *");

const getgroups = bind<[count: number, groups: Uint8Array]>("int getgroups(int, void *)");
// The C library's own would change every thread's.
const setgroups = bindSyscall<[count: number, groups: Uint8Array]>("setgroups", "long, void *");

const CapabilityHeader = new Struct("cap_user_header").UInt32LE("version").Int32LE("pid").compile();
/** The sets' lower 32 bits, which another of these follows with the upper ones. */
const CapabilityData = new Struct("cap_user_data")
  .UInt32LE("effective")
  .UInt32LE("permitted")
  .UInt32LE("inheritable")
  .compile();
const CAPABILITY_VERSION_3 = 0x20080522;
const header = Buffer.alloc(CapabilityHeader.baseSize);
new CapabilityHeader(header).version = CAPABILITY_VERSION_3;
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
  const groups = new Uint32Array(check(getgroups(0, header), "getgroups") + 1);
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
  check(capget(header, ownSets), "capget");
  const ownGroups = groups && currentGroups();
  if (groups) check(takeGroups(groups), "setgroups");
  const ownGid = setfsgid(gid);
  const ownUid = setfsuid(uid);
  try {
    if (setfsgid(gid) !== gid || setfsuid(uid) !== uid) throw errno("EPERM", `cannot act as ${uid}:${gid}`);
    check(capset(header, limited(ownSets, capabilities)), "capset");
    return run();
  } finally {
    setfsuid(ownUid);
    setfsgid(ownGid);
    capset(header, ownSets);
    if (ownGroups) takeGroups(ownGroups);
  }
}
