// A server that is root must lend callers nothing of that. The kernel has checked modes, owners and ACLs, but not
// quotas, not `system.` xattrs, and not the rules of its own that a source such as /proc or NFS has.

import { readlinkSync } from "node:fs";
import { INVALID_UIDGID } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { actsAsOwner, Capability, credentialsOf, EVERY_CAPABILITY, isCapable } from "../../filesystem/credentials.ts";
import { errno } from "../../filesystem/errors.ts";
import { hasPrivileges, PERMISSION_BITS, withoutPrivileges } from "../../filesystem/modes.ts";
import { isAclName } from "../../filesystem/posix-acl.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { NO_NAME } from "../../sys/at.ts";
import { chmod, getxattr } from "../../sys/metadata.ts";
import { type FileCredentials, withCredentials } from "../../sys/process/credentials.ts";
import { isOwnThread } from "../../sys/process/threads.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "./attributes.ts";
import type { Volume } from "./finding/volumes.ts";

/** Whom the server acts as. Undefined stands for itself. */
export type Rights = FileCredentials | undefined;

const WITHIN_QUOTAS = EVERY_CAPABILITY & ~Capability.SYS_RESOURCE;
/** Stands in where `idmap` hides who is calling. */
const NOBODY = 65_534;

export function acting<Result>(rights: Rights, run: () => Result): Result {
  return rights ? withCredentials(rights, run) : run();
}

/** The caller's ids and quotas, with root's rights: a request does not carry the groups that the kernel has checked. */
export function chargedTo({ uid, gid }: Caller): FileCredentials {
  if (uid === INVALID_UIDGID) return { uid: NOBODY, gid: NOBODY, capabilities: WITHIN_QUOTAS };
  return { uid, gid, capabilities: uid === 0 ? EVERY_CAPABILITY : WITHIN_QUOTAS };
}

/** /proc shows a process all of its own, whatever credentials it has taken on. */
function isOfThisProcess(fd: number): boolean {
  const numbers = readlinkSync(`/proc/self/fd/${fd}`).match(/(?<=\/)\d+(?=\/)/g) ?? [];
  return numbers.some((tid) => isOwnThread(Number(tid)));
}

/** Root's write leaves set-id bits alone, and the kernel does not know of those that were set behind the mount. */
export function dropSetIdFor(caller: Caller, fd: number): void {
  if (caller.uid === 0 || process.geteuid?.() !== 0) return;
  const { mode, gid } = statOf(fd);
  if (!hasPrivileges(mode) || isCapable(caller, Capability.FSETID)) return;
  const cleared = withoutPrivileges(mode, gid, caller);
  // Where the source refuses this, the caller has no more rights than its own, and the source clears the bits.
  if (cleared !== mode) chmod(fd, cleared & PERMISSION_BITS);
}

/** What the server checks on behalf of one mount's callers. */
export class Callers {
  /** Off without `defaultPermissions`, where every caller has the server's rights. */
  areChecked = true;

  /** Whether the server has rights that this caller lacks, and can put them aside. */
  isLesser({ uid }: Caller): boolean {
    return uid !== 0 && this.areChecked && process.geteuid?.() === 0;
  }

  /** The rights for a request on the file `fd` of a volume. `changes` says that it may take up space. */
  rightsOn(volume: Volume, fd: number, caller: Caller, changes: boolean): Rights {
    if (!this.isLesser(caller)) return undefined;
    if (volume.isGenerated && isOfThisProcess(fd)) throw errno("EACCES");
    if (!volume.isLocal) return this.ownRights(caller);
    return changes ? chargedTo(caller) : undefined;
  }

  /** Just the rights that the caller has, so that the source decides. */
  ownRights(caller: Caller): Rights {
    if (!this.areChecked || caller.uid === INVALID_UIDGID || process.geteuid?.() !== 0) return undefined;
    return credentialsOf(caller);
  }

  /** @throws EPERM unless the caller may do what only a file's owner may. */
  requireOwner(caller: Caller, owner: number): void {
    if (this.areChecked && !actsAsOwner(caller, owner)) throw errno("EPERM");
  }

  /**
   * Call before setting or removing an xattr of the file whose descriptor `reach` lends. The kernel checks for
   * ACLs itself, wherever it enforces them.
   */
  checkXattrChange(caller: Caller, name: string, reach: (use: (fd: number) => void) => void): void {
    if (!name.startsWith("system.") || isAclName(name)) return;
    reach((fd) => {
      // A source that has no such xattr says so to anybody.
      if (getxattr(fd, cString(name), NO_NAME, 0) === -Errno.EOPNOTSUPP) throw errno("EOPNOTSUPP");
      this.requireOwner(caller, statOf(fd).uid);
    });
  }
}
