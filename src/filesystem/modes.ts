// The rules for the bits of a mode that grant privileges, as the kernel's own filesystems apply them.
import { FileType, typeOf } from "./attributes.ts";
import { keepsSetGid } from "./credentials.ts";
import type { Caller, ModeFields } from "./requests.ts";

export const SET_UID = 0o4000;
export const SET_GID = 0o2000;
export const PERMISSION_BITS = 0o7777;
const GROUP_EXECUTE = 0o010;

/** A write removes this xattr, whoever makes it. */
export const CAPABILITY_XATTR = "security.capability";

/** Whether a write or a change of owner may take bits from the mode. */
export function hasPrivileges(mode: number): boolean {
  return (mode & (SET_UID | SET_GID)) !== 0 && typeOf(mode) !== FileType.directory;
}

/** The mode after a change of owner, or an unprivileged write. Set-gid without group execute stays for the group. */
export function withoutPrivileges(mode: number, group: number, caller: Caller): number {
  const losesSetGid = mode & SET_GID && (mode & GROUP_EXECUTE || !keepsSetGid(caller, group));
  return mode & ~(SET_UID | (losesSetGid ? SET_GID : 0));
}

/** Whether a new file with this mode would run as its group. */
export function runsAsGroup(mode: number): boolean {
  return (mode & (SET_GID | GROUP_EXECUTE)) === (SET_GID | GROUP_EXECUTE) && typeOf(mode) !== FileType.directory;
}

/** A new file must not run as a group that it only inherits. Kernels before Linux 6.0 leave that to the filesystem. */
export function withoutInheritedPrivileges(
  mode: number,
  directory: { readonly mode: number; readonly gid: number },
  caller: Caller,
): number {
  return runsAsGroup(mode) && directory.mode & SET_GID && !keepsSetGid(caller, directory.gid) ? mode & ~SET_GID : mode;
}

/** The mode for a file that inherits a default ACL. Where a wrapper has changed `mode`, that is what it wants. */
export function modeBeforeUmask({ mode, umask = 0, unmaskedMode = mode }: ModeFields): number {
  return (unmaskedMode & ~umask) === mode ? unmaskedMode : mode;
}
