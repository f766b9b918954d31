import { errno } from "../../filesystem/errors.ts";
import { MountFlag } from "../../sys/mounts/mount.ts";
import { listmount, type MountStatus, statmount } from "../../sys/mounts/statmount.ts";
import { type MountEntry, propagationOf } from "./entry.ts";

const ATTRIBUTE_RDONLY = 0x1;
const ATTRIBUTE_ATIME = 0x70;

/** Each option of a mount, in the order of mountinfo: its name, the bits that tell, and their value if not all set. */
const ATTRIBUTES: readonly (readonly [name: string, bits: number, value?: number])[] = [
  ["nosuid", 0x2],
  ["nodev", 0x4],
  ["noexec", 0x8],
  ["noatime", ATTRIBUTE_ATIME, 0x10],
  ["nodiratime", 0x80],
  ["relatime", ATTRIBUTE_ATIME, 0],
  ["nosymfollow", 0x200000],
  ["idmapped", 0x100000],
];
/** The options of a filesystem that are flags, in the order of mountinfo. */
const SUPER_OPTIONS = Object.entries({
  sync: MountFlag.SYNCHRONOUS,
  dirsync: MountFlag.DIRSYNC,
  lazytime: MountFlag.LAZYTIME,
});

function optionsOf({ attributes }: MountStatus): string {
  const set = ATTRIBUTES.filter(([, bits, value = bits]) => (attributes & bits) === value).map(([name]) => name);
  return [attributes & ATTRIBUTE_RDONLY ? "ro" : "rw", ...set].join(",");
}

function superOptionsOf({ superFlags, superOptions }: MountStatus): string {
  const set = SUPER_OPTIONS.filter(([, flag]) => superFlags & flag).map(([name]) => name);
  return [superFlags & MountFlag.RDONLY ? "ro" : "rw", ...set, superOptions].filter(Boolean).join(",");
}

function entryOf(status: MountStatus): MountEntry {
  const { id, parentId, device, root, target, type, subtype, source, peerGroup, master, propagateFrom } = status;
  return {
    id,
    parentId,
    device,
    root,
    target,
    fstype: subtype ? `${type}.${subtype}` : type,
    source,
    options: optionsOf(status),
    superOptions: superOptionsOf(status),
    propagation: propagationOf(peerGroup > 0, master > 0, (status.propagation & MountFlag.UNBINDABLE) !== 0),
    peerGroup: peerGroup || undefined,
    master: master || undefined,
    propagateFrom: propagateFrom === master ? undefined : propagateFrom || undefined,
  };
}

/** Of another namespace, newer kernels also list the boot's rootfs that lies under the real root, out of anybody's sight. */
function aboveRootfs(table: MountEntry[]): MountEntry[] {
  const rootfs = table.find(({ fstype, target }) => fstype === "rootfs" && target === "/");
  const root =
    rootfs && table.find(({ id, parentId, target }) => parentId === rootfs.id && id !== parentId && target === "/");
  if (!root) return table;
  const parents = new Map(table.map(({ id, parentId }) => [id, id === parentId ? undefined : parentId]));
  return table.filter(({ id }) => {
    let at: number | undefined = id;
    while (at !== undefined && at !== root.id) at = parents.get(at);
    return at !== undefined;
  });
}

/**
 * The mounts of a namespace, where 0 is the caller's.
 * @throws ENOSYS before Linux 6.13, or EPERM or ENOENT for a namespace that is not the caller's to see.
 */
export function tableFromStatmount(namespace: bigint): MountEntry[] {
  const table: MountEntry[] = [];
  for (const id of listmount(namespace)) {
    const status = statmount(id, namespace);
    if (status?.target) table.push(entryOf(status));
  }
  // Older kernels leave out what they do not know, and the last to come were the source and the subtype.
  if (table.length > 0 && !table.some(({ source }) => source)) throw errno("ENOSYS", "statmount gives no sources");
  return namespace === 0n ? table : aboveRootfs(table);
}
