// The xattrs that hold POSIX ACLs reach only a filesystem that declares `posixAcl`. Programs set a mode through them,
// so one that merely stored them would lose it.
import { isBytes } from "../../../protocol/bytes.ts";
import { InitFlag } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { NO_CHANGES } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../../filesystem/awaitable.ts";
import { keepsSetGid } from "../../filesystem/credentials.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { PERMISSION_BITS, SET_GID } from "../../filesystem/modes.ts";
import { ACCESS_ACL, type Acl, decodeAcl, hasAclHeader, isExtended, modeWithAcl } from "../../filesystem/posix-acl.ts";
import type { Call } from "../call.ts";
import { checkObject } from "../messages/index.ts";
import type { Session } from "../session.ts";

/** A missing handler gives ENOSYS instead, after which the kernel asks for no xattr at all. */
function requireAcls({ filesystem }: Session, method: "getxattr" | "setxattr" | "removexattr"): void {
  if (!filesystem.posixAcl && filesystem[method]) throw errno("EOPNOTSUPP");
}

const kernelEnforces = ({ agreement }: Session) => ((agreement?.flags ?? 0n) & InitFlag.POSIX_ACL) !== 0n;

function unless<Result>(expected: readonly number[], run: () => Awaitable<Result>): Awaitable<Result | undefined> {
  return attempt<Result, Result | undefined>(
    run,
    (result) => result,
    (error) => {
      if (!expected.includes(errnoOf(error) ?? 0)) throw error;
      return undefined;
    },
  );
}

/**
 * The kernel would fail a permission check with the EOPNOTSUPP of a source that has no ACLs, and with the value of a
 * handler that was added to a built-in backend and answers to any name.
 */
export function getAcl({ session }: Call, request: RequestOf<"getxattr">): Awaitable<Uint8Array | undefined> {
  requireAcls(session, "getxattr");
  const get = () => session.handlers.getxattr(request);
  if (!kernelEnforces(session)) return get();
  return andThen(unless([Errno.EOPNOTSUPP], get), (value) =>
    isBytes(value) && !hasAclHeader(value) ? undefined : value,
  );
}

/** As on the kernel's filesystems, it is no error that there is none. */
export function removeAcl({ session }: Call, request: RequestOf<"removexattr">): Awaitable<unknown> {
  requireAcls(session, "removexattr");
  return unless([Errno.ENODATA], () => session.handlers.removexattr(request));
}

/** Finishes what a handler left undone of setting an access ACL. It cannot know of set-gid, lacking the caller's groups. */
function alignMode(call: Call, acl: Acl, killsSetGid: boolean | undefined): Awaitable<unknown> {
  const { session, inode, caller } = call;
  const { handlers } = session;
  const aligned = andThen(handlers.getattr({ inode, handle: undefined, caller }), (attributes) => {
    const { mode: current, gid = session.settings.gid } = checkObject("the attributes", attributes);
    const mode =
      modeWithAcl(current, acl) & ~(current & SET_GID && (killsSetGid ?? !keepsSetGid(caller, gid)) ? SET_GID : 0);
    if (mode === current) return undefined;
    return handlers.setattr({ ...NO_CHANGES, inode, handle: undefined, mode: mode & PERMISSION_BITS, caller });
  });
  if (isExtended(acl)) return aligned;
  const request = { inode, name: ACCESS_ACL, caller };
  const removeStored = () => andThen(handlers.getxattr(request), (stored) => stored && handlers.removexattr(request));
  return andThen(aligned, () => unless([Errno.ENODATA, Errno.ENOSYS], removeStored));
}

/** `killsSetGid` is the kernel's verdict on the caller, where it gives one. */
export function setAcl(
  call: Call,
  request: RequestOf<"setxattr">,
  killsSetGid: boolean | undefined,
): Awaitable<unknown> {
  const { session, inode } = call;
  requireAcls(session, "setxattr");
  const acl = session.filesystem.posixAcl && request.name === ACCESS_ACL ? decodeAcl(request.value) : [];
  const set = session.handlers.setxattr(request);
  if (acl.length === 0) return set;
  const aligned = andThen(set, () => alignMode(call, acl, killsSetGid));
  if (kernelEnforces(session)) return aligned;
  // This kernel does not know that the mode has changed.
  return andThen(aligned, () => session.notifier.api.invalidateInode({ inode, length: 0 }));
}
