import { UnmountFlag, umount } from "../sys/mount.ts";
import { codeOf, MountError, shellWord } from "./errors.ts";
import { isFuse, topMountAt } from "./mountinfo.ts";
import { canonicalMountpoint } from "./mountpoint.ts";

export interface UnmountOptions {
  /** Remove the mount from its directory now, and go on serving the files that are open. Default false. */
  readonly lazy?: boolean | undefined;
  /** End the mount now: open files and waiting calls fail, and unwritten cached data is lost. Default false. */
  readonly force?: boolean | undefined;
}

export function unmountFlags({ lazy, force }: UnmountOptions): number {
  return UnmountFlag.NOFOLLOW | (lazy || force ? UnmountFlag.DETACH : 0) | (force ? UnmountFlag.FORCE : 0);
}

/** Unmounts whatever is at a canonical path. */
export async function detach(target: string, options: UnmountOptions): Promise<void> {
  const failure = await umount(target, unmountFlags(options));
  if (failure === 0) return;
  const code = codeOf(failure);
  const advice: Partial<Record<string, string>> = {
    EBUSY: `it is busy. Close its files and leave its directories (fuser -m ${shellWord(target)} lists who has them), or unmount with lazy or force.`,
    EPERM: "that needs root, or CAP_SYS_ADMIN over this mount namespace.",
    EINVAL: "it is not mounted, or was mounted outside this user namespace.",
  };
  throw new MountError(code, `Cannot unmount ${target}: ${advice[code] ?? `${code}.`}`);
}

/**
 * Unmounts the FUSE filesystem at a directory, whoever serves it and whether or not that server is alive.
 * @throws MountError EINVAL if no FUSE filesystem is mounted there, EBUSY if it is in use, EPERM without the right.
 */
export async function unmount(mountpoint: string, options: UnmountOptions = {}): Promise<void> {
  // An empty path would resolve to the working directory, as when a script's variable is unset.
  if (typeof mountpoint !== "string" || mountpoint === "" || mountpoint.includes("\0")) {
    throw new MountError("EINVAL", "The mountpoint must be the path of a directory.");
  }
  const target = await canonicalMountpoint(mountpoint).catch((error: unknown) => {
    const code = codeOf(error);
    throw new MountError(
      code,
      `Cannot unmount ${mountpoint}: ${code === "ENOENT" ? "it does not exist" : code}. Check the path with: findmnt`,
    );
  });
  const mounted = topMountAt(target);
  if (!mounted) throw new MountError("EINVAL", `Nothing is mounted at ${mountpoint}. Check the path with: findmnt`);
  if (!isFuse(mounted)) {
    throw new MountError(
      "EINVAL",
      `${mountpoint} is a ${mounted.fstype} mount, not a FUSE one. To remove it anyway, run: umount ${shellWord(mountpoint)}`,
    );
  }
  await detach(target, options);
}
