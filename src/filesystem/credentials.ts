// A request carries no supplementary groups and no capabilities. The few decisions that need them ask /proc.
import { readFileSync } from "node:fs";
import { INVALID_UIDGID } from "../../protocol/constants.ts";
import type { Caller } from "./requests.ts";

/** Bits of a capability set. */
export const Capability = {
  FOWNER: 1n << 3n,
  FSETID: 1n << 4n,
  SYS_RESOURCE: 1n << 24n,
  SETFCAP: 1n << 31n,
} as const;

export const EVERY_CAPABILITY = 2n ** 64n - 1n;

interface Credentials {
  readonly uid: number;
  readonly gid: number;
  readonly groups: readonly number[];
  /** Those that count in this process's user namespace. */
  readonly capabilities: bigint;
}

function readProc(pid: number | "self", file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}

/** A caller that /proc does not show has no further groups, and has capabilities only if it is root. */
export function credentialsOf({ uid, gid, pid }: Caller): Credentials {
  const status = readProc(pid, "status");
  const field = (name: string) => new RegExp(`^${name}:(.*)$`, "m").exec(status)?.[1]?.match(/\w+/g) ?? [];
  const isMapped = uid === INVALID_UIDGID;
  // The kernel may act with other credentials than the thread's own, and /proc may be another pid namespace's.
  const isCaller = isMapped ? status !== "" : Number(field("Uid")[3]) === uid && Number(field("Gid")[3]) === gid;
  if (!isCaller) return { uid, gid, groups: [], capabilities: uid === 0 ? EVERY_CAPABILITY : 0n };
  const effective = BigInt(`0x${field("CapEff")[0] ?? 0}`);
  // Anybody can have every capability in a user namespace of their own.
  const counts = effective !== 0n && readProc(pid, "uid_map") === readProc("self", "uid_map");
  return { uid, gid, groups: isMapped ? [] : field("Groups").map(Number), capabilities: counts ? effective : 0n };
}

export function isCapable(caller: Caller, capability: bigint): boolean {
  return (credentialsOf(caller).capabilities & capability) !== 0n;
}

/** Whether the caller may do what only a file's owner may. */
export function actsAsOwner(caller: Caller, owner: number): boolean {
  return caller.uid === owner || isCapable(caller, Capability.FOWNER);
}

/** Whether a file of this group keeps its set-gid bit when the caller makes or changes it. */
export function keepsSetGid(caller: Caller, group: number): boolean {
  if (caller.gid === group) return true;
  const { groups, capabilities } = credentialsOf(caller);
  return groups.includes(group) || (capabilities & Capability.FSETID) !== 0n;
}
