// New files get the owner and the mode that the caller would have given them.
import { Errno } from "../../../protocol/errno.ts";
import { OpenFlag } from "../../../protocol/open-flags.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../filesystem/filesystem.ts";
import type { Caller, NameRequest } from "../../filesystem/requests.ts";
import { ITSELF, mkdirat, mknodat, openat, symlinkat } from "../../sys/at.ts";
import { withFileOwner } from "../../sys/credentials.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { chmod, getxattr } from "../../sys/metadata.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "./attributes.ts";
import { hostFlags } from "./file.ts";
import { hold } from "./names.ts";

export const DEFAULT_ACL = cString("system.posix_acl_default");

/**
 * Runs a call that makes a file, which belongs to the caller if this process is root. Root's rights stay: the kernel
 * has checked the caller's already, with supplementary groups that a request does not carry.
 */
export function asCaller<Result>({ uid, gid }: Caller, make: () => Result): Result {
  const mustSwitch = process.geteuid?.() === 0 && (uid !== 0 || gid !== process.getegid?.());
  return mustSwitch ? withFileOwner(uid, gid, make) : make();
}

/**
 * The attributes of a file just made with `mode`, after giving back the bits that this process's umask took. The
 * umask itself is left alone, because every thread shares it.
 */
function undoUmask(directory: number, fd: number, mode: number, caller: Caller): Stat {
  const stat = statOf(fd);
  const missing = mode & ~stat.mode & 0o777;
  if (missing === 0 || typeOf(stat.mode) === FileType.symlink) return stat;
  // Another file may have taken the name since, and must not be opened up.
  const owner = process.geteuid?.() || caller.uid;
  if (typeOf(stat.mode) !== (typeOf(mode) || FileType.file) || stat.uid !== owner) return stat;
  // A default ACL takes the umask's place, and what it removed is meant.
  if (getxattr(directory, DEFAULT_ACL, DEFAULT_ACL, 0) > 0) return stat;
  return chmod(fd, (stat.mode & 0o7777) | missing) === 0 ? statOf(fd) : stat;
}

/** A file that was just made. The descriptor is the receiver's to close. */
export interface Made {
  readonly fd: number;
  readonly stat: Stat;
}

function finish(directory: number, fd: number, mode: number, caller: Caller): Made {
  try {
    return { fd, stat: undoUmask(directory, fd, mode, caller) };
  } catch (error) {
    close(fd);
    throw error;
  }
}

/** Makes and opens a regular file, with no name if `name` is undefined. */
export function createFile({ flags, mode, caller }: RequestOf<"tmpfile">, directory: number, name?: Buffer): Made {
  const how = hostFlags(flags) | (name ? OpenFlag.O_CREAT | OpenFlag.O_EXCL : OpenFlag.O_TMPFILE);
  const fd = asCaller(caller, () => check(openat(directory, name ?? ITSELF, how, mode & 0o7777), "open"));
  return finish(directory, fd, mode, caller);
}

/**
 * The error to give for one of a `create`. Where the name has appeared behind the kernel's back, ESTALE makes it look
 * again, and check that file's permissions.
 */
export function createError({ flags }: RequestOf<"tmpfile">, error: unknown): unknown {
  return errnoOf(error) === Errno.EEXIST && !(flags & OpenFlag.O_EXCL) ? errno("ESTALE") : error;
}

/** Makes a file under a name in an open directory, and gives an O_PATH descriptor for it. */
type Make = (directory: number, name: Buffer) => Made;

/** The handlers that make a file without opening it. `add` finds the request's directory, and gives the entry. */
export function makingHandlers(add: (request: NameRequest, make: Make) => Stat) {
  const make = (request: NameRequest, mode: number, call: (directory: number, name: Buffer) => number) =>
    add(request, (directory, name) => {
      asCaller(request.caller, () => check(call(directory, name), "making a file"));
      const fd = hold(directory, name);
      if (fd === undefined) throw errno("ENOENT");
      return finish(directory, fd, mode, request.caller);
    });

  return {
    mkdir: (request) =>
      make(request, FileType.directory | request.mode, (directory, name) =>
        mkdirat(directory, name, request.mode & 0o7777),
      ),
    mknod: (request) =>
      make(request, request.mode, (directory, name) => mknodat(directory, name, request.mode, request.rdev)),
    symlink: (request) =>
      make(request, FileType.symlink, (directory, name) => symlinkat(cString(request.target), directory, name)),
  } satisfies Filesystem;
}
