import { GetattrFlag, SetattrFlag } from "../../../protocol/constants.ts";
import {
  AccessIn,
  AttrOut,
  GetattrIn,
  Kstatfs,
  SetattrIn,
  StatxIn,
  StatxOut,
} from "../../../protocol/layouts/attributes.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { ACCESS_MODE_MASK } from "../../../protocol/open-flags.ts";
import { type Attributes, now, type Usage } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { type Call, type Operation, sendDone } from "../call.ts";
import type { Message } from "../message.ts";
import { checkObject } from "../results.ts";
import type { Session } from "../session.ts";
import { hasPrivileges, withoutPrivileges } from "../set-id.ts";

const GETATTR_IN = offsetsOf(GetattrIn);
const STATX_IN = offsetsOf(StatxIn);
const SETATTR_IN = offsetsOf(SetattrIn);
const ACCESS_IN = offsetsOf(AccessIn);
const KSTATFS = offsetsOf(Kstatfs);
const ATTR_OUT_SIZE = AttrOut.baseSize;

const PERMISSION_BITS = 0o7777;
const NOT_A_CHANGE = SetattrFlag.FH | SetattrFlag.LOCKOWNER | SetattrFlag.CTIME;
const NEW_OWNER = SetattrFlag.UID | SetattrFlag.GID;
const NO_CHANGES = {
  mode: undefined,
  uid: undefined,
  gid: undefined,
  size: undefined,
  atime: undefined,
  mtime: undefined,
  ctime: undefined,
  atimeIsNow: false,
  mtimeIsNow: false,
};

function sendAttributes(call: Call, attributes: Attributes): void {
  call.session.attributes.attrOut(call.inode, attributes);
  call.send(ATTR_OUT_SIZE);
}

function sendStatx(call: Call, attributes: Attributes): void {
  call.session.attributes.statxOut(call.inode, attributes);
  call.send(StatxOut.baseSize);
}

function sendUsage(call: Call, usage: Usage): void {
  const { reply } = call.session;
  const {
    bsize = 4096,
    frsize = bsize,
    blocks = 0,
    bfree = 0,
    bavail = bfree,
    files = 0,
    ffree = 0,
    namelen = 255,
  } = checkObject("the usage", usage);
  reply.clear(0, Kstatfs.baseSize);
  reply.checkedU64(KSTATFS.blocks, "blocks", blocks);
  reply.checkedU64(KSTATFS.bfree, "bfree", bfree);
  reply.checkedU64(KSTATFS.bavail, "bavail", bavail);
  reply.checkedU64(KSTATFS.files, "files", files);
  reply.checkedU64(KSTATFS.ffree, "ffree", ffree);
  reply.checkedU32(KSTATFS.bsize, "bsize", bsize);
  reply.checkedU32(KSTATFS.frsize, "frsize", frsize);
  reply.checkedU32(KSTATFS.namelen, "namelen", namelen);
  call.send(Kstatfs.baseSize);
}

/** The open file that a request names, if `present`. Handlers for attributes never get a directory's handle. */
function optionalHandle(call: Call, message: Message, present: number, offset: number): unknown {
  if (!present) return undefined;
  const open = call.session.handles.get(message.u64(offset), call.inode);
  return open.isDirectory ? undefined : open.value;
}

function readChanges(call: Call, message: Message, valid: number): RequestOf<"setattr"> {
  const atimeIsNow = (valid & SetattrFlag.ATIME_NOW) !== 0;
  const mtimeIsNow = (valid & SetattrFlag.MTIME_NOW) !== 0;
  const time = (flag: number, seconds: number, nanoseconds: number) =>
    valid & flag ? message.time(seconds, nanoseconds) : undefined;
  // The kernel's own "now" is coarser than the filesystem's, and could run behind the time of an earlier write.
  const currentTime = now();
  return {
    inode: call.inode,
    handle: optionalHandle(call, message, valid & SetattrFlag.FH, SETATTR_IN.fh),
    mode: valid & SetattrFlag.MODE ? message.u32(SETATTR_IN.mode) & PERMISSION_BITS : undefined,
    uid: valid & SetattrFlag.UID ? message.u32(SETATTR_IN.uid) : undefined,
    gid: valid & SetattrFlag.GID ? message.u32(SETATTR_IN.gid) : undefined,
    size: valid & SetattrFlag.SIZE ? message.position(SETATTR_IN.size) : undefined,
    atime: atimeIsNow ? currentTime : time(SetattrFlag.ATIME, SETATTR_IN.atime, SETATTR_IN.atimensec),
    mtime: mtimeIsNow ? currentTime : time(SetattrFlag.MTIME, SETATTR_IN.mtime, SETATTR_IN.mtimensec),
    ctime: time(SetattrFlag.CTIME, SETATTR_IN.ctime, SETATTR_IN.ctimensec),
    atimeIsNow,
    mtimeIsNow,
    caller: call.caller,
  };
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
    const clears = hasPrivileges(checkObject("the attributes", current).mode) && allowed(current);
    if (!clears && !change) return current;
    const mode = change?.mode ?? (clears ? withoutPrivileges(current.mode) & PERMISSION_BITS : undefined);
    return session.handlers.setattr({ ...NO_CHANGES, inode, handle, caller, ...change, mode });
  });
  return andThen(changed, (attributes) => {
    // The kernel holds the inode's lock until the reply, so no chmod has come between.
    if (!hasPrivileges(checkObject("the attributes", attributes).mode) && !call.answered)
      session.setIdInodes.delete(inode);
    return attributes;
  });
}

/** Clears the set-id bits of the request's inode before it is written to. */
export function dropPrivileges(call: Call, handle: unknown): Awaitable<unknown> {
  return changeUnprivileged(call, handle, undefined);
}

function isOpenForWriting(session: Session, inode: number): boolean {
  return [...session.handles.entries()].some(
    ([, open]) => open.inode === inode && (open.flags & ACCESS_MODE_MASK) !== 0,
  );
}

function change(call: Call, message: Message): Awaitable<Attributes> {
  const { session, inode, caller } = call;
  const valid = message.u32(SETATTR_IN.valid);
  const request = readChanges(call, message, valid);
  const known = session.setIdInodes.has(inode);
  // Before a chown the kernel itself would ask afresh, in case the bits were set behind the mount.
  if (valid & SetattrFlag.KILL_SUIDGID && (known || valid & NEW_OWNER))
    return changeUnprivileged(call, request.handle, request);
  if (!known || valid & ~NOT_A_CHANGE) return session.handlers.setattr(request);
  // An empty change precedes a write or fallocate that drops privileges. It is also chown(-1, -1), which anyone may call.
  const mayDrop = ({ uid = session.settings.uid }: Attributes) =>
    caller.uid === 0 || caller.uid === uid || isOpenForWriting(session, inode);
  return changeUnprivileged(call, request.handle, request, mayDrop);
}

export const attributeOperations = {
  GETATTR(call, message) {
    const handle = optionalHandle(call, message, message.u32(GETATTR_IN.getattr_flags) & GetattrFlag.FH, GETATTR_IN.fh);
    call.answer(call.session.handlers.getattr({ inode: call.inode, handle, caller: call.caller }), sendAttributes);
  },

  STATX(call, message) {
    const handle = optionalHandle(call, message, message.u32(STATX_IN.getattr_flags) & GetattrFlag.FH, STATX_IN.fh);
    call.answer(call.session.handlers.statx({ inode: call.inode, handle, caller: call.caller }), sendStatx);
  },

  SETATTR(call, message) {
    call.answer(change(call, message), sendAttributes);
  },

  ACCESS(call, message) {
    const mask = message.u32(ACCESS_IN.mask);
    call.answer(call.session.handlers.access({ inode: call.inode, mask, caller: call.caller }), sendDone);
  },

  STATFS(call) {
    call.answer(call.session.handlers.statfs({ inode: call.inode, caller: call.caller }), sendUsage);
  },
} satisfies Record<string, Operation>;
