// Left to itself, the kernel asks for an xattr before every write, to see if there are privileges to drop. The library
// takes over clearing set-id bits (HANDLE_KILLPRIV_V2) to save that request, and filesystems see the usual `setattr`.
import { FileType, typeOf } from "../filesystem/attributes.ts";

const SET_UID = 0o4000;
const SET_GID = 0o2000;
const GROUP_EXECUTE = 0o010;

/** The mode after a write, truncation or change of owner. Set-gid without group execute grants nothing, and stays. */
export function withoutPrivileges(mode: number): number {
  return mode & ~(SET_UID | (mode & GROUP_EXECUTE ? SET_GID : 0));
}

export function hasPrivileges(mode: number): boolean {
  return withoutPrivileges(mode) !== mode && typeOf(mode) !== FileType.directory;
}
