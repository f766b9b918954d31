import type { MountinfoLine } from "../mountinfo.ts";

/** One mount. Paths are plain text, in which a byte that is not UTF-8 is a lone surrogate. */
export interface MountEntry {
  /** As in /proc/PID/mountinfo. It is used again once the mount has gone. */
  readonly id: number;
  /** The mount that this one is on. That of the root is not in the table. */
  readonly parentId: number;
  /** `major:minor`, the same for all mounts of one filesystem. */
  readonly device: string;
  /** The directory of the filesystem that is mounted here. */
  readonly root: string;
  readonly target: string;
  /** Such as `ext4` or `fuse.fusewire`. */
  readonly fstype: string;
  readonly source: string;
  /** The options of this mount, such as `rw,nosuid,relatime`. */
  readonly options: string;
  /** The options of its filesystem. A comma or space within one is an octal escape. */
  readonly superOptions: string;
  /** As findmnt spells it. */
  readonly propagation: "shared" | "shared,slave" | "private" | "private,slave" | "private,unbindable";
  /** The peer group of a shared mount. */
  readonly peerGroup: number | undefined;
  /** The peer group that a slave receives mounts from. */
  readonly master: number | undefined;
  /** Where the master is out of sight, the nearest group in sight that it receives from. */
  readonly propagateFrom: number | undefined;
}

export function propagationOf(shared: boolean, slave: boolean, unbindable: boolean): MountEntry["propagation"] {
  if (unbindable) return "private,unbindable";
  if (shared) return slave ? "shared,slave" : "shared";
  return slave ? "private,slave" : "private";
}

function groupNamed(prefix: string, tags: readonly string[]): number | undefined {
  const tag = tags.find((candidate) => candidate.startsWith(prefix));
  return tag === undefined ? undefined : Number(tag.slice(prefix.length));
}

export function entryOfLine(line: MountinfoLine): MountEntry {
  const { id, parentId, device, root, target, fstype, source, options, superOptions, tags } = line;
  const peerGroup = groupNamed("shared:", tags);
  const master = groupNamed("master:", tags);
  return {
    id,
    parentId,
    device,
    root,
    target,
    fstype,
    source,
    options,
    superOptions,
    propagation: propagationOf(peerGroup !== undefined, master !== undefined, tags.includes("unbindable")),
    peerGroup,
    master,
    propagateFrom: groupNamed("propagate_from:", tags),
  };
}

/** The optional fields of mountinfo, such as `shared:2 master:1`. Empty for a private mount. */
export function tagsOf({ peerGroup, master, propagateFrom, propagation }: MountEntry): string {
  const groups = Object.entries({ shared: peerGroup, master, propagate_from: propagateFrom });
  const tags = groups.filter(([, group]) => group !== undefined).map(([name, group]) => `${name}:${group}`);
  return propagation === "private,unbindable" ? "unbindable" : tags.join(" ");
}
