import { closeSync, fstatSync, openSync, readdirSync, readlinkSync } from "node:fs";
import { namespaceId, neighbourNamespace } from "../../sys/mounts/namespaces.ts";

export interface MountNamespace {
  /** The number in `mnt:[4026531841]`, which lsns shows. It is used again once the namespace has gone. */
  readonly inode: number;
  /** The kernel's own id, which is never used again. Undefined before Linux 6.12. */
  readonly id: bigint | undefined;
  /** The processes in it that the caller may see, lowest first. A descriptor or a bind mount can keep it without any. */
  readonly pids: readonly number[];
}

/** Undefined if the process has gone, or is not the caller's to see. */
export function namespaceInodeOf(pid: number | "self"): number | undefined {
  try {
    return Number(readlinkSync(`/proc/${pid}/ns/mnt`).slice("mnt:[".length, -1));
  } catch {
    return undefined;
  }
}

export function namespaceIdOf(pid: number): bigint | undefined {
  let fd: number;
  try {
    fd = openSync(`/proc/${pid}/ns/mnt`, "r");
  } catch {
    return undefined;
  }
  const id = namespaceId(fd);
  closeSync(fd);
  return id;
}

/** The processes of each mount namespace, by its inode. */
export function processesByNamespace(): Map<number, number[]> {
  const members = new Map<number, number[]>();
  for (const pid of readdirSync("/proc")
    .map(Number)
    .filter(Number.isInteger)
    .sort((a, b) => a - b)) {
    const inode = namespaceInodeOf(pid);
    if (inode !== undefined && !members.get(inode)?.push(pid)) members.set(inode, [pid]);
  }
  return members;
}

function idsFromKernel(): Map<number, bigint | undefined> {
  const ids = new Map<number, bigint | undefined>();
  for (const direction of ["previous", "next"] as const) {
    for (let fd: number | undefined = openSync("/proc/self/ns/mnt", "r"); fd !== undefined; ) {
      const current: number = fd;
      ids.set(fstatSync(current).ino, namespaceId(current));
      fd = neighbourNamespace(current, direction);
      closeSync(current);
    }
  }
  return ids;
}

/**
 * Every mount namespace that the caller may see, by ascending id. From Linux 6.12 on, root also gets those without a
 * process. Otherwise they are the ones that /proc shows.
 */
export function mountNamespaces(): MountNamespace[] {
  const ids = idsFromKernel();
  const members = processesByNamespace();
  return [...new Set([...ids.keys(), ...members.keys()])]
    .map((inode) => {
      const pids = members.get(inode) ?? [];
      return { inode, id: ids.get(inode) ?? (pids[0] === undefined ? undefined : namespaceIdOf(pids[0])), pids };
    })
    .sort((a, b) => Number((a.id ?? 0n) - (b.id ?? 0n)) || a.inode - b.inode);
}
