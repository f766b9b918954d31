// Each call runs on another thread, so it may be used on a mount that this thread serves.
import { inspect } from "node:util";
import { Errno } from "../../../protocol/errno.ts";
import {
  checkOptionsOf,
  checkPaths,
  flag,
  type KernelOptions,
  oneOf,
  type PropagationType,
} from "../../options/index.ts";
import { MountFlag, mount } from "../../sys/mounts/mount.ts";
import { PROPAGATION_FLAGS } from "../flags.ts";
import { remountFlags } from "../remount.ts";
import type { MountEntry } from "./entry.ts";
import { kindsDiffer, notMounted, type Place, placeOf, refusal } from "./refusal.ts";

const Operation = { BIND: 1 << 12, MOVE: 1 << 13 } as const;
const TYPES: readonly PropagationType[] = ["shared", "slave", "private", "unbindable"];

export interface RecursionOptions {
  /** Include the mounts below. Default false. */
  readonly recursive?: boolean | undefined;
}

function recursionFlag(call: string, options: RecursionOptions): number {
  checkOptionsOf(call, options, { recursive: flag });
  return options.recursive ? MountFlag.REC : 0;
}

/**
 * Shows a directory or a file at a second place. A recursive bind leaves out unbindable mounts.
 * @throws MountError EINVAL for an unbindable source, ENOTDIR if only one is a directory, ENOENT or EPERM.
 */
export async function bindMount(source: string, target: string, options: RecursionOptions = {}): Promise<void> {
  checkPaths("bindMount", source, target);
  const failure = await mount(source, target, "", Operation.BIND | recursionFlag("bindMount", options), "");
  if (failure === 0) return;
  const action = `bind ${source} onto ${target}`;
  const [from, onto] = [await placeOf(action, source), await placeOf(action, target)];
  if (failure === Errno.ENOTDIR) throw refusal(action, failure, await kindsDiffer(from, onto));
  if (failure !== Errno.EINVAL) throw refusal(action, failure, undefined);
  if (from.within?.propagation === "private,unbindable") {
    throw refusal(action, failure, `the mount at ${from.within.target} is unbindable.`);
  }
  const locked = "this user namespace inherited mounts below it, which may not be uncovered. Bind it recursively.";
  throw refusal(action, failure, options.recursive ? undefined : locked);
}

function propagationForbidsMove(from: Place, onto: Place): string | undefined {
  if (from.parent?.peerGroup !== undefined) {
    return `it is on the shared mount at ${from.parent.target}. Make that one private first.`;
  }
  if (onto.within?.peerGroup === undefined) return undefined;
  return `an unbindable mount, or one with such a mount below, cannot go onto the shared mount at ${onto.within.target}.`;
}

/**
 * Moves a mount, and those below it, without unmounting.
 * @throws MountError EINVAL if `source` is no mountpoint or is on a shared mount, ELOOP, ENOENT or EPERM.
 */
export async function moveMount(source: string, target: string): Promise<void> {
  checkPaths("moveMount", source, target);
  const failure = await mount(source, target, "", Operation.MOVE, "");
  if (failure === 0) return;
  const action = `move ${source} to ${target}`;
  const [from, onto] = [await placeOf(action, source), await placeOf(action, target)];
  if (failure === Errno.ELOOP) throw refusal(action, failure, "a mount cannot be moved into itself.");
  if (failure !== Errno.EINVAL) throw refusal(action, failure, undefined);
  throw refusal(
    action,
    failure,
    notMounted(from) ?? (await kindsDiffer(from, onto)) ?? propagationForbidsMove(from, onto),
  );
}

/**
 * Sets how mounts and unmounts below a mount spread, as mount_namespaces(7) describes.
 * @throws MountError EINVAL if `target` is no mountpoint, ENOENT or EPERM.
 */
export async function setPropagation(
  target: string,
  type: PropagationType,
  options: RecursionOptions = {},
): Promise<void> {
  checkPaths("setPropagation", target);
  if (!TYPES.includes(type)) {
    throw new TypeError(`The propagation type is shared, slave, private or unbindable, not ${inspect(type)}.`);
  }
  const failure = await mount("", target, "", PROPAGATION_FLAGS[type] | recursionFlag("setPropagation", options), "");
  if (failure === 0) return;
  const action = `make ${target} ${type}`;
  const place = await placeOf(action, target);
  throw refusal(action, failure, failure === Errno.EINVAL ? notMounted(place) : undefined);
}

/** What is not given stays as it is. */
export interface RemountOptions
  extends Pick<KernelOptions, "readOnly" | "suid" | "dev" | "exec" | "symfollow" | "diratime" | "atime"> {
  /** Make `readOnly` hold for the filesystem, wherever it is mounted. Default false: for this mount alone. */
  readonly filesystem?: boolean | undefined;
}

const REMOUNT_RULES = {
  readOnly: flag,
  suid: flag,
  dev: flag,
  exec: flag,
  symfollow: flag,
  diratime: flag,
  atime: oneOf("relatime", "noatime", "strictatime"),
  filesystem: flag,
};

function flagsFor(current: MountEntry, { filesystem, ...changes }: RemountOptions): number {
  if (filesystem && changes.readOnly !== undefined) return remountFlags(current, changes);
  return Operation.BIND | remountFlags({ options: current.options, superOptions: "" }, changes);
}

/**
 * Changes the options of a mount.
 * @throws MountError EINVAL if `target` is no mountpoint, EBUSY if a file is open for writing, EROFS if only the mount
 * of a read-only filesystem is to be made writable, ENOENT or EPERM.
 */
export async function remount(target: string, options: RemountOptions): Promise<void> {
  checkPaths("remount", target);
  checkOptionsOf("remount", options, REMOUNT_RULES);
  const action = `remount ${target}`;
  const place = await placeOf(action, target);
  if (!place.mount) throw refusal(action, Errno.EINVAL, notMounted(place));
  if (options.readOnly === false && !options.filesystem && /^ro\b/.test(place.mount.superOptions)) {
    throw refusal(action, Errno.EROFS, "the filesystem itself is read-only. Add the option filesystem.");
  }
  const failure = await mount("", place.canonical, "", flagsFor(place.mount, options), "");
  if (failure !== 0) throw refusal(action, failure, undefined);
}
