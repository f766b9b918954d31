// Left to itself, the kernel asks for an xattr before every write, to see if there are privileges to drop. The library
// takes over clearing set-id bits (HANDLE_KILLPRIV_V2) to save that request, and filesystems see the usual `setattr`.

import { ACCESS_MODE_MASK } from "../../../protocol/call-flags.ts";
import { INVALID_UIDGID, InitFlag, SetattrFlag } from "../../../protocol/constants.ts";
import { type Attributes, NO_CHANGES } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../../filesystem/awaitable.ts";
import { actsAsOwner, Capability, isCapable } from "../../filesystem/credentials.ts";
import { errno, errnoOf } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import {
  CAPABILITY_XATTR,
  hasPrivileges,
  PERMISSION_BITS,
  runsAsGroup,
  SET_GID,
  SET_UID,
  withoutPrivileges,
} from "../../filesystem/modes.ts";
import type { Call } from "../call.ts";
import { checkObject } from "../messages/index.ts";
import type { OpenHandle } from "../open-files/index.ts";
import type { Session } from "../session.ts";

const NOT_A_CHANGE = SetattrFlag.FH | SetattrFlag.LOCKOWNER | SetattrFlag.CTIME;
const NEW_OWNER = SetattrFlag.UID | SetattrFlag.GID;

/** No one thread sees every inode's mode. */
function mayHavePrivileges({ session, inode }: Call): boolean {
  return session.settings.thread !== undefined || session.privileges.setId.has(inode);
}

function mayBeOpenForWriting(session: Session, inode: number): boolean {
  if (session.keeping.opensFiles) return true;
  return [...session.handles.entries()].some(
    ([, open]) => open.inode === inode && (open.flags & ACCESS_MODE_MASK) !== 0,
  );
}

/**
 * Applies a change together with the clearing of set-id bits, if `allowed` says so of the current attributes.
 * With no change, it calls `setattr` only if there are bits to clear.
 */
function changeUnprivileged(
  call: Call,
  handle: unknown,
  change: RequestOf<"setattr"> | undefined,
  allowed: (current: Attributes) => boolean = () => true,
): Awaitable<Attributes> {
  const { session, inode, caller } = call;
  const changed = andThen(session.handlers.getattr({ inode, handle, caller }), (current) => {
    const { mode: before, gid = session.settings.gid } = checkObject("the attributes", current);
    const wanted = change?.mode ?? before & PERMISSION_BITS;
    const mode = hasPrivileges(before) ? withoutPrivileges(wanted, gid, caller) : wanted;
    if (mode === wanted || !allowed(current)) return change ? session.handlers.setattr(change) : current;
    return session.handlers.setattr({ ...NO_CHANGES, inode, handle, caller, ...change, mode, clearsSetId: true });
  });
  return andThen(changed, (attributes) => {
    // The kernel holds the inode's lock until the reply, so no chmod has come between.
    if (!hasPrivileges(checkObject("the attributes", attributes).mode) && !call.answered)
      session.privileges.setId.delete(inode);
    return attributes;
  });
}

/** An empty change precedes a write or fallocate that drops privileges. It is also chown(-1, -1), which anyone may call. */
function emptyChangeClears({ session, inode, caller }: Call, { uid }: Attributes, lostCapability: boolean): boolean {
  // A privileged write drops the file's capability alone.
  if (mayBeOpenForWriting(session, inode)) return !(lostCapability && isCapable(caller, Capability.FSETID));
  if (actsAsOwner(caller, uid ?? session.settings.uid)) return true;
  if (session.settings.defaultPermissions && caller.uid !== INVALID_UIDGID) throw errno("EPERM");
  return false;
}

/** Serves a SETATTR whose fields are `valid`, and clears the set-id bits that it should. */
export function changeAttributes(call: Call, request: RequestOf<"setattr">, valid: number): Awaitable<Attributes> {
  const { session, inode, caller } = call;
  const { handle } = request;
  const { lostCapability: lost } = session.privileges;
  // Under the writeback cache, the file's times go out between the removal and the change that it belongs to.
  const lostCapability = (valid & ~NOT_A_CHANGE) !== SetattrFlag.MTIME && lost.delete(inode);
  // Before a chown the kernel itself would ask afresh, in case the bits were set behind the mount.
  if (valid & SetattrFlag.KILL_SUIDGID && (valid & NEW_OWNER || mayHavePrivileges(call)))
    return changeUnprivileged(call, handle, request);
  const isEmpty = (valid & ~NOT_A_CHANGE) === 0;
  if (!mayHavePrivileges(call)) return session.handlers.setattr(request);
  if ((session.agreement?.flags ?? 0n) & InitFlag.HANDLE_KILLPRIV_V2) {
    if (!isEmpty) return session.handlers.setattr(request);
    return changeUnprivileged(call, handle, request, (current) => emptyChangeClears(call, current, lostCapability));
  }
  // Here the kernel has put the cleared bits in the request, all but a set-gid without group execute.
  const isUnprivileged = () => !isCapable(caller, Capability.FSETID);
  if (isEmpty || valid & (NEW_OWNER | SetattrFlag.SIZE))
    return changeUnprivileged(call, handle, request, isUnprivileged);
  const { mode = 0 } = request;
  if ((mode & (SET_UID | SET_GID)) !== SET_GID || runsAsGroup(mode)) return session.handlers.setattr(request);
  return changeUnprivileged(call, handle, request, (current) => (current.mode & PERMISSION_BITS) === (mode | SET_UID));
}

/** Clears the set-id bits of the request's inode before an unprivileged caller writes to it. */
export function dropSetId(call: Call, handle: unknown): Awaitable<unknown> {
  if (mayHavePrivileges(call)) return changeUnprivileged(call, handle, undefined);
}

/** Removes a file's capability before a write to a `directIo` file, where the kernel does not. */
export function dropCapability({ session, inode, caller }: Call, file: OpenHandle): Awaitable<unknown> {
  const { filesystem, handlers, privileges } = session;
  const { capabilitiesSet } = privileges;
  if (file.capabilitiesSeen === capabilitiesSet || !filesystem.getxattr || !filesystem.removexattr) return;
  const request = { inode, name: CAPABILITY_XATTR, caller };
  const dropped = attempt(
    () => handlers.getxattr(request),
    (value) => (value?.length ? handlers.removexattr(request) : undefined),
    (error) => {
      // As for the kernel, a file whose xattr cannot be read has none.
      if (errnoOf(error) === undefined) session.report(error, "GETXATTR");
    },
  );
  return andThen(dropped, () => {
    file.capabilitiesSeen = capabilitiesSet;
  });
}
