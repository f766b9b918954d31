import { readFileSync } from "node:fs";
import { decodeName } from "../../protocol/names.ts";

/** One line of /proc/PID/mountinfo. */
export interface MountinfoLine {
  readonly id: number;
  readonly parentId: number;
  /** `major:minor`, which tells one FUSE connection from another. */
  readonly device: string;
  /** The directory of the filesystem that is mounted here. */
  readonly root: string;
  readonly target: string;
  readonly options: string;
  /** Such as `shared:1` and `master:2`. */
  readonly tags: readonly string[];
  readonly fstype: string;
  readonly source: string;
  readonly superOptions: string;
}

function unescapeField(field: string): string {
  return field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
}

function parseLine(line: string): MountinfoLine {
  const fields = line.split(" ");
  const separator = fields.indexOf("-", 6);
  const field = (index: number) => fields[index] ?? "";
  return {
    id: Number(field(0)),
    parentId: Number(field(1)),
    device: field(2),
    root: unescapeField(field(3)),
    target: unescapeField(field(4)),
    options: field(5),
    tags: fields.slice(6, separator),
    fstype: unescapeField(field(separator + 1)),
    source: unescapeField(field(separator + 2)),
    superOptions: field(separator + 3),
  };
}

/** One line at a time, so that a caller who converts them does not hold a large table twice. */
export function* mountinfoLines(pid: number | "self"): Generator<MountinfoLine> {
  const text = decodeName(readFileSync(`/proc/${pid}/mountinfo`));
  for (let start = 0, end = text.indexOf("\n"); end >= 0; start = end + 1, end = text.indexOf("\n", start)) {
    yield parseLine(text.slice(start, end));
  }
}

/** Reading the table never waits on a mount, dead or alive. */
export function readMountinfo(pid: number | "self" = "self"): MountinfoLine[] {
  return [...mountinfoLines(pid)];
}

/** The `device` of the mounts that an open /dev/fuse serves. Linux tells it from 6.16. */
export function connectionDevice(fd: number): string | undefined {
  const minor = /^fuse_connection:\s*(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "latin1"))?.[1];
  return minor && `0:${minor}`;
}

export function isFuse({ fstype }: Pick<MountinfoLine, "fstype">): boolean {
  return /^fuse(blk)?(\.|$)/.test(fstype);
}

type Placed = Pick<MountinfoLine, "id" | "parentId" | "target">;

/** The mount that a canonical path lies in: not one that a later mount hides. */
export function mountHolding<Mount extends Placed>(target: string, table: readonly Mount[]): Mount | undefined {
  const onTheWay = table.filter((mount) => mount.target === "/" || `${target}/`.startsWith(`${mount.target}/`));
  const ids = new Set(onTheWay.map(({ id }) => id));
  // Follow the path as the kernel does: into whichever child mount comes first along it.
  const first = (mounts: Mount[]) => mounts.reverse().sort((a, b) => a.target.length - b.target.length)[0];
  let reached: Mount | undefined;
  let next = first(onTheWay.filter(({ id, parentId }) => id === parentId || !ids.has(parentId)));
  while (next) {
    const { id } = next;
    reached = next;
    next = first(onTheWay.filter((mount) => mount.parentId === id && mount.id !== id));
  }
  return reached;
}

/** The mount that a path leads to, if the path is a mountpoint. */
export function topMountAt(
  target: string,
  table: readonly MountinfoLine[] = readMountinfo(),
): MountinfoLine | undefined {
  const reached = mountHolding(target, table);
  return reached?.target === target ? reached : undefined;
}
