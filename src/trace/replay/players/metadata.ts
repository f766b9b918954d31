// Requests on an inode's attributes, target and xattrs.

import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { GetattrFlag, Opcode, SetattrFlag } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { GetattrIn, GetxattrIn, SetattrIn, StatxIn } from "../../../../protocol/layouts/attributes.ts";
import { decodeName, quote } from "../../../../protocol/names.ts";
import { isProbe } from "../dialects.ts";
import { describeBytes, IN_ATTR_OUT, IN_STATX_OUT } from "../judge.ts";
import type { Node } from "../nodes.ts";
import { addressed, onBehalf, type Play, type Player, type Stage, switchedAlias } from "../stage.ts";
import type { Step } from "../step.ts";
import { bodyOf, errorOf, fieldsAt, idAt, REPLY, REQUEST, u32 } from "../wire.ts";
import { declinedAsSuccess, through } from "./handles.ts";

const GETATTR_IN = fieldsAt(REQUEST, GetattrIn);
const STATX_IN = fieldsAt(REQUEST, StatxIn);
const SETATTR_IN = fieldsAt(REQUEST, SetattrIn);
const XATTR_NAME = REQUEST + GetxattrIn.baseSize;

export const CONTENTS_LEFT_OUT = "the recording left contents out, so only the length is compared";

/** Addresses a request whose handle is optional. If the handle is unknown, it goes without. */
function withHandle(step: Step, node: Node, flagsAt: number, flag: number, handleAt: number): Buffer {
  const flags = u32(step.request, flagsAt);
  if (flags & flag) {
    const handle = node.handle(idAt(step.request, handleAt), step.writes ? OpenFlag.O_WRONLY : undefined);
    if (handle?.fh) return through(step, handle, handleAt);
    step.request.writeInt32LE(flags & ~flag, flagsAt);
  }
  return addressed(step, node.inode);
}

function* ask(step: Step, node: Node): Play<Buffer> {
  let reply = yield addressed(step, node.inode);
  while (node.aliases && switchedAlias(node, reply)) reply = yield addressed(step, node.inode);
  return reply;
}

/** GETATTR and SETATTR. */
export const attributes: Player = function* ({ judge }, step, node) {
  const changes = step.opcode === Opcode.SETATTR;
  let reply = yield changes
    ? withHandle(step, node, SETATTR_IN.valid, SetattrFlag.FH, SETATTR_IN.fh)
    : withHandle(step, node, GETATTR_IN.getattr_flags, GetattrFlag.FH, GETATTR_IN.fh);
  if (node.aliases && switchedAlias(node, reply)) reply = yield* ask(step, node);
  const recorded = judge.outcome(step, errorOf(reply));
  if (!recorded) return;
  if (changes && u32(step.request, SETATTR_IN.valid) & SetattrFlag.MODE) node.modeKnown = true;
  judge.attributes(step, node, recorded, IN_ATTR_OUT, reply, IN_ATTR_OUT);
};

export const statx: Player = function* ({ judge }, step, node) {
  let reply = yield withHandle(step, node, STATX_IN.getattr_flags, GetattrFlag.FH, STATX_IN.fh);
  const declined = errorOf(reply) === Errno.ENOSYS;
  if (declined) reply = yield onBehalf(step, { operation: "GETATTR", nodeid: node.inode });
  const recorded = judge.outcome(step, errorOf(reply));
  if (recorded) judge.attributes(step, node, recorded, IN_STATX_OUT, reply, declined ? IN_ATTR_OUT : IN_STATX_OUT);
};

export const readlink: Player = function* ({ judge }, step, node) {
  const reply = yield* ask(step, node);
  const recorded = judge.outcome(step, errorOf(reply));
  if (recorded && !bodyOf(recorded).equals(bodyOf(reply)))
    judge.differ(step, "data", quote(decodeName(bodyOf(recorded))), quote(decodeName(bodyOf(reply))));
};

export const access: Player = function* (stage, step, node) {
  declinedAsSuccess(stage, step, errorOf(yield* ask(step, node)));
};

/** A request whose reply is compared by its errno alone. */
export const plain: Player = function* ({ judge }, step, node) {
  judge.outcome(step, errorOf(yield* ask(step, node)));
};

const isUnsupported = (error: number) => error === Errno.ENOSYS || error === Errno.EOPNOTSUPP;

/** To a reader of xattrs, a filesystem that has none is as good as a file that has none. */
function hasNone(step: Step, reply: Buffer): boolean {
  const error = errorOf(reply);
  if (error !== 0) return isUnsupported(error) || (error === Errno.ENODATA && step.opcode === Opcode.GETXATTR);
  return step.opcode === Opcode.LISTXATTR && (isProbe(step) ? u32(reply, REPLY) : bodyOf(reply).length) === 0;
}

function namesIn(reply: Buffer): string {
  return decodeName(bodyOf(reply)).split("\0").filter(Boolean).sort().map(quote).join(", ") || "none";
}

function compareXattrs({ judge }: Stage, step: Step, recorded: Buffer, live: Buffer): void {
  if (isProbe(step)) {
    if (u32(recorded, REPLY) !== u32(live, REPLY)) judge.differ(step, "size", u32(recorded, REPLY), u32(live, REPLY));
  } else if (step.opcode === Opcode.LISTXATTR) {
    if (namesIn(recorded) !== namesIn(live)) judge.differ(step, "names", namesIn(recorded), namesIn(live));
  } else if (step.omitted && bodyOf(recorded).length === bodyOf(live).length) {
    judge.note(step, CONTENTS_LEFT_OUT);
  } else if (!bodyOf(recorded).equals(bodyOf(live))) {
    judge.differ(step, "data", ...describeBytes(bodyOf(recorded), bodyOf(live)));
  }
}

/** GETXATTR and LISTXATTR. */
export const readXattrs: Player = function* (stage, step, node) {
  const reply = yield* ask(step, node);
  if (step.reply && hasNone(step, step.reply) && hasNone(step, reply)) return;
  const isLabel = step.opcode === Opcode.GETXATTR && step.request.indexOf("security.selinux\0") === XATTR_NAME;
  if (isLabel) return stage.judge.excuse(step, "a security label is the host's own");
  const recorded = stage.judge.outcome(step, errorOf(reply));
  if (recorded) compareXattrs(stage, step, recorded, reply);
};

/** SETXATTR and REMOVEXATTR. The kernel turns ENOSYS into EOPNOTSUPP. */
export const changeXattr: Player = function* ({ judge }, step, node) {
  const error = errorOf(yield* ask(step, node));
  judge.outcome(step, isUnsupported(error) ? Errno.EOPNOTSUPP : error);
};
