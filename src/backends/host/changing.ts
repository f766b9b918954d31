import { Errno } from "../../../protocol/errno.ts";
import type { Request, SetattrFields } from "../../filesystem/requests.ts";
import { check } from "../../sys/descriptors.ts";
import { chmod, chown, setTimes, truncate } from "../../sys/metadata.ts";
import type { Stat } from "../../sys/stat.ts";
import { statOf } from "./attributes.ts";
import { dropSetIdFor } from "./rights.ts";

/** The owner goes first because changing it clears set-id bits, and the times last because truncating sets them. */
export function changeAttributes(fd: number, change: SetattrFields & Request): Stat {
  const { mode, uid, gid, size } = change;
  const atime = change.atimeIsNow ? "now" : change.atime;
  const mtime = change.mtimeIsNow ? "now" : change.mtime;
  if (uid !== undefined || gid !== undefined) check(chown(fd, uid, gid), "chown");
  const changed = mode === undefined ? 0 : chmod(fd, mode);
  // Whoever may not clear set-id bits cannot keep them either: the host clears them when the write comes.
  if (!(changed === -Errno.EPERM && change.clearsSetId)) check(changed, "chmod");
  if (size !== undefined) {
    dropSetIdFor(change.caller, fd);
    check(truncate(fd, size), "truncate");
  }
  if (atime !== undefined || mtime !== undefined) check(setTimes(fd, atime, mtime), "utimensat");
  return statOf(fd);
}
