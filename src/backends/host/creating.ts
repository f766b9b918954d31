// New files get the owner and the mode that the caller would have given them.
import { OpenFlag } from "../../../protocol/call-flags.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../filesystem/filesystem.ts";
import { modeBeforeUmask, runsAsGroup, withoutInheritedPrivileges } from "../../filesystem/modes.ts";
import { DEFAULT_ACL as DEFAULT_ACL_NAME } from "../../filesystem/posix-acl.ts";
import type { Caller, ModeFields, NameRequest, Request } from "../../filesystem/requests.ts";
import { ITSELF, mkdirat, mknodat, openat, symlinkat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { chmod, getxattr } from "../../sys/metadata.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { type Held, statOf } from "./attributes.ts";
import { hostFlags } from "./file.ts";
import { hold } from "./names.ts";
import { acting, chargedTo } from "./rights.ts";

export const DEFAULT_ACL = cString(DEFAULT_ACL_NAME);

/** Runs a call that makes a file, which belongs to the caller if this process is root. */
export function asCaller<Result>(caller: Caller, make: () => Result): Result {
  const mustSwitch = process.geteuid?.() === 0 && (caller.uid !== 0 || caller.gid !== process.getegid?.());
  return acting(mustSwitch ? chargedTo(caller) : undefined, make);
}

const hasDefaultAcl = (directory: number) => getxattr(directory, DEFAULT_ACL, DEFAULT_ACL, 0) > 0;

/** The mode to give the host, which applies a default ACL in the umask's place. */
function modeIn(directory: number, request: ModeFields & Request): number {
  const unmasked = modeBeforeUmask(request);
  const mode = unmasked !== request.mode && hasDefaultAcl(directory) ? unmasked : request.mode;
  return runsAsGroup(mode) ? withoutInheritedPrivileges(mode, statOf(directory), request.caller) : mode;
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
  // What a default ACL removed is meant.
  if (hasDefaultAcl(directory)) return stat;
  return chmod(fd, (stat.mode & 0o7777) | missing) === 0 ? statOf(fd) : stat;
}

function finish(directory: number, fd: number, mode: number, caller: Caller): Held {
  try {
    return { fd, stat: undoUmask(directory, fd, mode, caller) };
  } catch (error) {
    close(fd);
    throw error;
  }
}

/** Makes and opens a regular file, with no name if `name` is undefined. The caller closes it. */
export function createFile(request: RequestOf<"tmpfile">, directory: number, name?: Buffer): Held {
  const { flags, caller } = request;
  const mode = modeIn(directory, request);
  const how = hostFlags(flags) | (name ? OpenFlag.O_CREAT | OpenFlag.O_EXCL : OpenFlag.O_TMPFILE);
  const fd = asCaller(caller, () => check(openat(directory, name ?? ITSELF, how, mode & 0o7777), "open"));
  return finish(directory, fd, mode, caller);
}

/** Makes a file under a name in an open directory, and gives an O_PATH descriptor for it, to be closed. */
type Make = (directory: number, name: Buffer) => Held;

/** The handlers that make a file without opening it. `add` finds the request's directory, and gives the entry. */
export function makingHandlers(add: (request: NameRequest, make: Make) => Stat) {
  const make = (request: NameRequest & ModeFields, call: (directory: number, name: Buffer, mode: number) => number) =>
    add(request, (directory, name) => {
      const mode = modeIn(directory, request);
      asCaller(request.caller, () => check(call(directory, name, mode), "making a file"));
      const fd = hold(directory, name);
      if (fd === undefined) throw errno("ENOENT");
      return finish(directory, fd, mode, request.caller);
    });
  return {
    mkdir: (request) =>
      make({ ...request, mode: FileType.directory | request.mode }, (directory, name, mode) =>
        mkdirat(directory, name, mode & 0o7777),
      ),
    mknod: (request) => make(request, (directory, name, mode) => mknodat(directory, name, mode, request.rdev)),
    symlink: (request) =>
      make({ ...request, mode: FileType.symlink }, (directory, name) =>
        symlinkat(cString(request.target), directory, name),
      ),
  } satisfies Filesystem;
}
