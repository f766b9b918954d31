// mount(2) says EINVAL or ENOENT for many reasons. The table and the paths tell which one it was.
import { stat } from "node:fs/promises";
import { encodeName } from "../../../protocol/names.ts";
import { codeOf, MountError } from "../errors.ts";
import { mountHolding } from "../mountinfo.ts";
import { canonicalMountpoint } from "../mountpoint.ts";
import type { MountEntry } from "./entry.ts";
import { mountTable } from "./read.ts";

/** What is at a path. */
export interface Place {
  readonly path: string;
  readonly canonical: string;
  /** The mount whose root is here. */
  readonly mount: MountEntry | undefined;
  /** The mount that the path lies in, which may be that one. */
  readonly within: MountEntry | undefined;
  /** The mount that the mount here is on. */
  readonly parent: MountEntry | undefined;
}

const PATH_REASONS: Partial<Record<string, string>> = {
  ENOENT: "does not exist",
  ENOTDIR: "leads through something that is not a directory",
  EACCES: "is out of this user's reach",
  ELOOP: "leads through too many symlinks",
  ENAMETOOLONG: "is too long",
  ENOTCONN: "is inside a dead FUSE mount",
};

/** @throws MountError that begins "Cannot `action`", if the path leads nowhere. */
export async function placeOf(action: string, path: string): Promise<Place> {
  const canonical = await canonicalMountpoint(path).catch((error: unknown) => {
    const code = codeOf(error);
    const reason = PATH_REASONS[code] ?? `gives ${code}`;
    throw new MountError(code, `Cannot ${action}: ${path} ${reason}.`, { cause: error });
  });
  const table = mountTable();
  const within = mountHolding(canonical, table);
  const mount = within?.target === canonical ? within : undefined;
  return { path, canonical, mount, within, parent: table.find(({ id }) => id === mount?.parentId) };
}

export function notMounted({ path, mount }: Place): string | undefined {
  return mount ? undefined : `${path} is not a mountpoint. Bind it onto itself to make it one.`;
}

export async function kindsDiffer(source: Place, target: Place): Promise<string | undefined> {
  const isDirectory = ({ canonical }: Place) => stat(encodeName(canonical)).then((stats) => stats.isDirectory());
  const [from, onto] = await Promise.all([source, target].map(isDirectory)).catch(() => []);
  if (from === onto) return undefined;
  const [directory, other] = from ? [source, target] : [target, source];
  return `${directory.path} is a directory, and ${other.path} is not.`;
}

const REASONS: Partial<Record<string, string>> = {
  EPERM:
    "that needs root or a namespace of your own (`unshare -Urm`), where what was inherited from outside stays locked.",
  ENOSPC: "the namespace would have more mounts than /proc/sys/fs/mount-max allows.",
  EBUSY: "a file there is open for writing.",
  EINVAL: "the mount is in another namespace, or is locked because this user namespace inherited it.",
};

export function refusal(action: string, failure: number, reason: string | undefined): MountError {
  const code = codeOf(failure);
  return new MountError(code, `Cannot ${action}: ${reason ?? REASONS[code] ?? `${code}.`}`);
}
