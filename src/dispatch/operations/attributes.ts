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
import { type Attributes, now, type Usage } from "../../filesystem/attributes.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { PERMISSION_BITS } from "../../filesystem/modes.ts";
import { type Call, type Operation, sendDone } from "../call.ts";
import { checkObject, type Message } from "../messages/index.ts";
import { changeAttributes } from "./set-id.ts";

const GETATTR_IN = offsetsOf(GetattrIn);
const STATX_IN = offsetsOf(StatxIn);
const SETATTR_IN = offsetsOf(SetattrIn);
const ACCESS_IN = offsetsOf(AccessIn);
const KSTATFS = offsetsOf(Kstatfs);
const ATTR_OUT_SIZE = AttrOut.baseSize;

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

function sendTruncated(call: Call, attributes: Attributes): void {
  call.session.attributes.attrOut(call.inode, attributes);
  if (call.send(ATTR_OUT_SIZE)) call.session.fileEnds.truncated(call.inode, attributes.size ?? 0);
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
    const valid = message.u32(SETATTR_IN.valid);
    const changed = changeAttributes(call, readChanges(call, message, valid), valid);
    call.answer(changed, valid & SetattrFlag.SIZE ? sendTruncated : sendAttributes);
  },

  ACCESS(call, message) {
    const mask = message.u32(ACCESS_IN.mask);
    call.answer(call.session.handlers.access({ inode: call.inode, mask, caller: call.caller }), sendDone);
  },

  STATFS(call) {
    call.answer(call.session.handlers.statfs({ inode: call.inode, caller: call.caller }), sendUsage);
  },
} satisfies Record<string, Operation>;
