// The kernel takes a disguised file for the caller's own, so these checks refuse what only its real owner may do.
import { constants } from "node:fs";
import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import { CAPABILITY_XATTR, runsAsGroup, SET_UID } from "../../../filesystem/modes.ts";
import type { Intercepted } from "../../../filesystem/wrap.ts";
import { FOR_EXECUTION } from "../file.ts";
import { type Foreign, STICKY } from "./disguises.ts";

const { R_OK, W_OK, X_OK } = constants;

/** Each gives undefined for a file that is not foreign. */
export interface Finder {
  byInode(inode: number): Foreign | undefined;
  byName(parent: number, name: string): Foreign | undefined;
}

const notOwner = () => errno("EPERM", "the file belongs to a user outside this namespace");
const isDirectory = (file: Foreign | undefined) => typeOf(file?.mode ?? 0) === FileType.directory;

function need(file: Foreign | undefined, rights: number): void {
  if (file && (file.rights & rights) !== rights) throw errno("EACCES");
}

function rightsToOpen(flags: number): number {
  if (flags & FOR_EXECUTION) return X_OK;
  const access = flags & ACCESS_MODE_MASK;
  return access === OpenFlag.O_RDONLY ? R_OK : access === OpenFlag.O_WRONLY ? W_OK : R_OK | W_OK;
}

function checkSetattr(file: Foreign | undefined, request: RequestOf<"setattr">): void {
  if (!file) return;
  const { mode, uid, gid, size, atime, mtime, ctime, atimeIsNow, mtimeIsNow, handle } = request;
  if ((mode !== undefined && !request.clearsSetId) || uid !== undefined || gid !== undefined) throw notOwner();
  // Through an open file come ftruncate(2), and the times of the writeback cache.
  if (handle !== undefined && (size !== undefined || ctime !== undefined)) return;
  const setsTimes = size === undefined && (atime !== undefined || mtime !== undefined);
  if (setsTimes && !(atimeIsNow && mtimeIsNow)) throw notOwner();
  if (setsTimes || size !== undefined) need(file, W_OK);
}

function checkXattrChange(file: Foreign | undefined, name: string): void {
  if (!file) return;
  // The kernel removes this one itself, before a write.
  const needsOnlyWriting = name.startsWith("user.") || name === CAPABILITY_XATTR;
  if (!needsOnlyWriting || (isDirectory(file) && file.mode & STICKY)) throw notOwner();
  need(file, W_OK);
}

function checkRemoval(find: Finder, parent: number, name: string): void {
  const directory = find.byInode(parent);
  need(directory, W_OK | X_OK);
  if (directory && directory.mode & STICKY && find.byName(parent, name)) throw notOwner();
}

function checkRename(find: Finder, { parent, name, newParent, newName, exchange }: RequestOf<"rename">): void {
  checkRemoval(find, parent, name);
  checkRemoval(find, newParent, newName);
  if (parent === newParent) return;
  // A directory that changes parents has its ".." written.
  const moving = [find.byName(parent, name), exchange ? find.byName(newParent, newName) : undefined];
  for (const file of moving.filter(isDirectory)) need(file, W_OK);
}

/** As the sysctl fs.protected_hardlinks has it. */
function checkLinkable(file: Foreign | undefined): void {
  if (!file) return;
  const runsAsAnother = file.mode & SET_UID || runsAsGroup(file.mode);
  if (typeOf(file.mode) !== FileType.file || runsAsAnother || (file.rights & (R_OK | W_OK)) !== (R_OK | W_OK)) {
    throw notOwner();
  }
}

/** @throws EACCES or EPERM for a request that the host would refuse this user. */
export function checkRequest(find: Finder, { operation, request }: Intercepted): void {
  switch (operation) {
    case "open":
      need(find.byInode(request.inode), rightsToOpen(request.flags));
      break;
    case "access":
      need(find.byInode(request.inode), request.mask);
      break;
    case "setattr":
      checkSetattr(find.byInode(request.inode), request);
      break;
    case "getxattr":
      if (request.name.startsWith("user.")) need(find.byInode(request.inode), R_OK);
      break;
    case "setxattr":
      if (request.name === CAPABILITY_XATTR && find.byInode(request.inode)) throw notOwner();
      checkXattrChange(find.byInode(request.inode), request.name);
      break;
    case "removexattr":
      checkXattrChange(find.byInode(request.inode), request.name);
      break;
    case "link":
      checkLinkable(find.byInode(request.inode));
      need(find.byInode(request.parent), W_OK | X_OK);
      break;
    case "create":
    case "tmpfile":
    case "mknod":
    case "mkdir":
    case "symlink":
      need(find.byInode(request.parent), W_OK | X_OK);
      break;
    case "unlink":
    case "rmdir":
      checkRemoval(find, request.parent, request.name);
      break;
    case "rename":
      checkRename(find, request);
  }
}
