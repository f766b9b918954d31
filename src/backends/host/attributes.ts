import { Errno } from "../../../protocol/errno.ts";
import { errno } from "../../filesystem/errors.ts";
import type { SetattrFields } from "../../filesystem/requests.ts";
import { AT_FDCWD, faccessat, NO_NAME, pathOfDescriptor } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { chmod, chown, setTimes, truncate } from "../../sys/metadata.ts";
import { type Stat, statx } from "../../sys/stat.ts";

export function statOf(fd: number, flags = 0): Stat {
  const stat = statx(fd, NO_NAME, flags);
  if (!stat) throw errno("ESTALE");
  return stat;
}

/** @throws EACCES unless this process has the rights in `mask` to the file. */
export function checkAccess(fd: number, mask: number): void {
  check(faccessat(AT_FDCWD, pathOfDescriptor(fd), mask, 0), "access");
}

/** The owner goes first because changing it clears set-id bits, and the times last because truncating sets them. */
export function changeAttributes(fd: number, change: SetattrFields): Stat {
  const { mode, uid, gid, size } = change;
  const atime = change.atimeIsNow ? "now" : change.atime;
  const mtime = change.mtimeIsNow ? "now" : change.mtime;
  if (uid !== undefined || gid !== undefined) check(chown(fd, uid, gid), "chown");
  const changed = mode === undefined ? 0 : chmod(fd, mode);
  // Whoever may not clear set-id bits cannot keep them either: the host clears them when the write comes.
  if (!(changed === -Errno.EPERM && change.clearsSetId)) check(changed, "chmod");
  if (size !== undefined) check(truncate(fd, size), "truncate");
  if (atime !== undefined || mtime !== undefined) check(setTimes(fd, atime, mtime), "utimensat");
  return statOf(fd);
}
