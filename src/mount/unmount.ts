import { checkOptionsOf, flag, isPath } from "../options/index.ts";
import { UnmountFlag, umount, umountSync } from "../sys/mounts/mount.ts";
import { busyAdvice, codeOf, MountError, shellWord } from "./errors.ts";
import { unmountWithHelper, unmountWithHelperNow } from "./helper-unmount.ts";
import { isFuse, type MountinfoLine, topMountAt } from "./mountinfo.ts";
import { canonicalMountpoint } from "./mountpoint.ts";

export interface UnmountOptions {
  /** Remove the mount from its directory now, and go on serving the files that are open. Default false. */
  readonly lazy?: boolean | undefined;
  /** End the mount now: open files and waiting calls fail, and unwritten cached data is lost. Default false. */
  readonly force?: boolean | undefined;
}

/** @throws OptionError, since a misspelt or misread `force` decides whether data is lost. */
export function checkUnmountOptions(options: UnmountOptions): void {
  checkOptionsOf("unmount", options, { lazy: flag, force: flag });
}

function unmountFlags({ lazy, force }: UnmountOptions): number {
  return UnmountFlag.NOFOLLOW | (lazy || force ? UnmountFlag.DETACH : 0) | (force ? UnmountFlag.FORCE : 0);
}

/** Unmounts whatever is at a canonical path. */
export async function detach(target: string, options: UnmountOptions): Promise<void> {
  const failure = await umount(target, unmountFlags(options));
  if (failure === 0) return;
  const code = codeOf(failure);
  if (code === "EPERM") return unmountWithHelper(target, options);
  const advice: Partial<Record<string, string>> = {
    EBUSY: busyAdvice(target),
    EINVAL: "it is not mounted, or was mounted outside this user namespace.",
  };
  throw new MountError(code, `Cannot unmount ${target}: ${advice[code] ?? `${code}.`}`);
}

/** For an exiting process. Where only fusermount3 may unmount, `disconnect` comes first, so that nothing waits. */
export function detachNow(target: string, disconnect: () => void): void {
  if (codeOf(umountSync(target, unmountFlags({ force: true }))) !== "EPERM") return;
  disconnect();
  unmountWithHelperNow(target);
}

/** @throws MountError EINVAL if no FUSE filesystem is mounted at the directory. */
export async function findFuseMount(mountpoint: string, verb: "unmount" | "remount"): Promise<MountinfoLine> {
  if (!isPath(mountpoint)) throw new MountError("EINVAL", "The mountpoint must be the path of a directory.");
  const target = await canonicalMountpoint(mountpoint).catch((error: unknown) => {
    const code = codeOf(error);
    throw new MountError(
      code,
      `Cannot ${verb} ${mountpoint}: ${code === "ENOENT" ? "it does not exist" : code}. Check the path with: findmnt`,
    );
  });
  const mounted = topMountAt(target);
  if (!mounted) throw new MountError("EINVAL", `Nothing is mounted at ${mountpoint}. Check the path with: findmnt`);
  if (!isFuse(mounted)) {
    const command = verb === "unmount" ? "umount" : "mount -o remount,OPTIONS";
    throw new MountError(
      "EINVAL",
      `${mountpoint} is a ${mounted.fstype} mount, not a FUSE one. To ${verb} it anyway, run: ${command} ${shellWord(mountpoint)}`,
    );
  }
  return mounted;
}

/**
 * Unmounts the FUSE filesystem at a directory, whoever serves it and whether or not that server is alive.
 * Without the right to unmount, it asks fusermount3, which lets users remove their own mounts.
 * @throws MountError EINVAL if no FUSE filesystem is mounted there, EBUSY if it is in use, EPERM without the right.
 */
export async function unmount(mountpoint: string, options: UnmountOptions = {}): Promise<void> {
  checkUnmountOptions(options);
  await detach((await findFuseMount(mountpoint, "unmount")).target, options);
}
