// New files get the owner and the mode that the caller would have given them.
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { withFileOwner } from "../../sys/credentials.ts";
import { chmod, getxattr } from "../../sys/metadata.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "./attributes.ts";

const DEFAULT_ACL = cString("system.posix_acl_default");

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
export function undoUmask(directory: number, fd: number, mode: number, caller: Caller): Stat {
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
