// What this user is to a host file whose ids stat(2) cannot give. Capabilities count for nothing on such a file, so the
// host answers as it would outside the namespace.
import { constants } from "node:fs";
import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { AT_FDCWD, faccessat, pathOfDescriptor } from "../../../sys/at.ts";
import { close } from "../../../sys/files.ts";
import type { Stat } from "../../../sys/stat.ts";
import { reopen } from "../names.ts";
import { idViews } from "./ids.ts";

const { R_OK, W_OK, X_OK } = constants;

const ask = (fd: number, mask: number) => faccessat(AT_FDCWD, pathOfDescriptor(fd), mask, 0);

/** The rights that the mode gives somebody who is not the owner, as far as the group is known. */
export function rightsByMode({ mode, gid }: Pick<Stat, "mode" | "gid">): number {
  const isInGroup = gid === process.getegid?.() && gid !== idViews().groups.overflow;
  return (isInGroup ? mode >> 3 : mode) & 7;
}

/** R_OK, W_OK and X_OK as the host grants them, by any group or ACL. */
export function rightsOn(fd: number, stat: Stat): number {
  const granted = (right: number) => {
    const result = ask(fd, right);
    // A read-only filesystem says nothing more, and an overlay over one can still be written.
    return result === 0 || (result === -Errno.EROFS && rightsByMode(stat) & right) ? right : 0;
  };
  return granted(R_OK) | granted(W_OK) | granted(X_OK);
}

/** Whether the file belongs to a user who has no mapping. */
export function hasUnmappedOwner(fd: number, { uid, mode }: Stat): boolean {
  const { overflow, isAmbiguous } = idViews().users;
  if (uid !== overflow || !isAmbiguous) return uid === overflow;
  // Opening anything else has effects.
  if (typeOf(mode) !== FileType.file && typeOf(mode) !== FileType.directory) {
    return ask(fd, (mode >> 6) & 7) === -Errno.EACCES;
  }
  // Only the owner may ask for O_NOATIME, or one who is root over the owner.
  const opened = reopen(fd, OpenFlag.O_RDONLY | OpenFlag.O_NOATIME | OpenFlag.O_NONBLOCK);
  if (opened >= 0) close(opened);
  return opened === -Errno.EPERM || opened === -Errno.EACCES;
}
