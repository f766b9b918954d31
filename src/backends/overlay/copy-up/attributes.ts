// Copies one file's attributes to another. What cannot be copied is left out, in a way that gives nobody more rights.
import { Errno } from "../../../../protocol/errno.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import { CAPABILITY_XATTR, SET_GID, SET_UID } from "../../../filesystem/modes.ts";
import { ACCESS_ACL, decodeAcl, encodeAcl, isAclName, modeWithAcl } from "../../../filesystem/posix-acl.ts";
import { check } from "../../../sys/descriptors.ts";
import { chmod, chown, setTimes, setxattr } from "../../../sys/metadata.ts";
import { fstatfs, type Stat } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { hasUnmappedEntries, mappedPartOf, modeInPlaceOf } from "../../host/unmapped/acl.ts";
import { idViews } from "../../host/unmapped/ids.ts";
import { hasUnmappedOwner } from "../../host/unmapped/standing.ts";
import { xattrNames } from "../../host/xattrs.ts";
import { copyGroupOutside, copyXattrOutside } from "../deputy/deputy.ts";
import { readXattrDespiteMode } from "../deputy/own-files.ts";
import { isPrivateXattr } from "../layers/markers.ts";

/** This user may not, an id has no mapping in its namespace, or the filesystem has no such thing or none so large. */
const CANNOT_BE_COPIED: readonly (number | undefined)[] = [
  ...[Errno.EPERM, Errno.EACCES, Errno.EINVAL, Errno.EOVERFLOW],
  ...[Errno.EOPNOTSUPP, Errno.E2BIG, Errno.ERANGE],
];

function wherePossible<Result>(run: () => Result): Result | undefined {
  try {
    return run();
  } catch (error) {
    if (!CANNOT_BE_COPIED.includes(errnoOf(error))) throw error;
    return undefined;
  }
}

const tryChown = (fd: number, uid: number | undefined, gid: number | undefined) =>
  wherePossible(() => check(chown(fd, uid, gid), "chown")) === 0;

function trySetting(fd: number, name: string, value: Uint8Array): boolean {
  const result = setxattr(fd, cString(name), value, value.length, 0);
  // With room on the disk, this is how ext4 says that a file's xattrs are too large.
  if (result === -Errno.ENOSPC && fstatfs(fd).bavail > 0n) return false;
  return wherePossible(() => check(result, "setxattr")) === 0;
}

export function visibleXattrs(fd: number): string[] {
  return (wherePossible(() => xattrNames(fd)) ?? []).filter((name) => !isPrivateXattr(name));
}

function copyGroup(from: number, to: number, { gid }: Stat): boolean {
  // That number may stand for any group, so only a process outside can tell which.
  return (gid === idViews().groups.overflow && copyGroupOutside(from, to)) || tryChown(to, undefined, gid);
}

/** Returns the permission bits that go with as much of the ACL as could be copied, if that is not all of it. */
function copyAcl(from: number, to: number, name: string, value: Buffer): number | undefined {
  const acl = decodeAcl(value);
  if (hasUnmappedEntries(acl) ? copyXattrOutside(from, to, name) : trySetting(to, name, value)) return undefined;
  const part = mappedPartOf(acl);
  return trySetting(to, name, encodeAcl(part)) ? modeWithAcl(0, part) : modeInPlaceOf(acl);
}

/**
 * Gives `to` the owner, xattrs, mode and times of `from`, whose attributes are `stat`. `note` runs while the copy can
 * still take any xattr, and is told whether it has got its owner.
 */
export function copyAttributes(
  from: number,
  to: number,
  stat: Stat,
  note: (hasOwner: boolean) => void,
  names = visibleXattrs(from),
): void {
  const hasOwner = !hasUnmappedOwner(from, stat) && tryChown(to, stat.uid, undefined);
  const hasGroup = copyGroup(from, to, stat);
  let mode = stat.mode & 0o7777;
  // A program must not come to run as somebody else.
  if (typeOf(stat.mode) === FileType.file)
    mode &= ~(
      (hasOwner ? 0 : SET_UID) | (hasGroup && (hasOwner || stat.gid !== idViews().groups.overflow) ? 0 : SET_GID)
    );
  note(hasOwner);
  // These go last, as an ACL sets the mode.
  const rank = (name: string) => (name.startsWith("system.") ? 1 : 0);
  for (const name of names.sort((first, second) => rank(first) - rank(second))) {
    if (isAclName(name)) {
      const acl = readXattrDespiteMode(from, name);
      const narrowed = acl && copyAcl(from, to, name, acl);
      if (name === ACCESS_ACL && narrowed !== undefined) mode = (mode & ~0o777) | narrowed;
    } else if (hasOwner || name !== CAPABILITY_XATTR) {
      const value = wherePossible(() => readXattrDespiteMode(from, name));
      if (value) trySetting(to, name, value);
    }
  }
  if (typeOf(stat.mode) !== FileType.symlink) check(chmod(to, mode), "chmod");
  check(setTimes(to, stat.atime, stat.mtime), "utimensat");
}
