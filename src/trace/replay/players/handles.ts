// Opening and closing.

import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import { Opcode, OpenReplyFlag, SetattrFlag } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { OpenIn, OpenOut, ReleaseIn } from "../../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../../protocol/offsets.ts";
import type { Handle, Node } from "../nodes.ts";
import { NOT_OPEN } from "../result.ts";
import { addressed, onBehalf, type Play, type Player, type Stage, skip, switchedAlias } from "../stage.ts";
import type { Step } from "../step.ts";
import { errorOf, fieldsAt, type Id, idAt, REPLY, REQUEST, setU64, u32, u64 } from "../wire.ts";

export const OPEN_IN = fieldsAt(REQUEST, OpenIn);
export const OPEN_OUT = offsetsOf(OpenOut);
const RELEASE_IN = fieldsAt(REQUEST, ReleaseIn);

export function handleOf(inode: number, fh: number, flags: number, isDirectory: boolean, implicit = false): Handle {
  return { inode, fh, flags, isDirectory, implicit, listing: undefined };
}

export function* close(step: Step, { inode: nodeid, fh, isDirectory }: Handle): Play {
  if (fh !== 0) yield onBehalf(step, { operation: isDirectory ? "RELEASEDIR" : "RELEASE", nodeid, body: { fh } });
}

/** Binds the handle in the recorded reply's `fuse_open_out`, which starts at `at`. */
export function bindHandle(node: Node, recorded: Buffer, at: number, handle: Handle): void {
  node.addHandle(idAt(recorded, at + OPEN_OUT.fh), handle);
  const isPassedThrough = (u32(recorded, at + OPEN_OUT.open_flags) & OpenReplyFlag.PASSTHROUGH) !== 0;
  if (isPassedThrough && (handle.flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY) node.bypassed = true;
}

/** Opens a file that the trace uses without an OPEN: the server had declined those, or the trace began later. */
export function* openImplicitly(step: Step, node: Node, recorded: Id, isDirectory = false): Play<Handle> {
  const nodeid = node.inode;
  let handle = handleOf(nodeid, 0, OpenFlag.O_RDONLY, isDirectory, true);
  for (const flags of isDirectory ? [OpenFlag.O_RDONLY] : [OpenFlag.O_RDWR, OpenFlag.O_RDONLY, OpenFlag.O_WRONLY]) {
    const reply = yield onBehalf(step, { operation: isDirectory ? "OPENDIR" : "OPEN", nodeid, body: { flags } });
    if (errorOf(reply) !== 0) continue;
    handle = handleOf(nodeid, u64(reply, REPLY + OPEN_OUT.fh), flags, isDirectory, true);
    break;
  }
  return node.addHandle(recorded, handle);
}

/** The recorded request, addressed to a live open file. `at` is where it holds the handle. */
export function through(step: Step, handle: Handle, at: number): Buffer {
  setU64(step.request, at, handle.fh);
  return addressed(step, handle.inode);
}

function* truncate(step: Step, { inode: nodeid, fh, flags }: Handle): Play<number> {
  const canWrite = (flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY;
  const valid = SetattrFlag.SIZE | (canWrite ? SetattrFlag.FH : 0);
  return errorOf(yield onBehalf(step, { operation: "SETATTR", nodeid, body: { valid, fh } }));
}

export const open: Player = function* ({ judge }, step, node) {
  const { request, truncates, reply: recorded } = step;
  const flags = u32(request, OPEN_IN.flags);
  if (truncates) request.writeInt32LE(flags & ~OpenFlag.O_TRUNC, OPEN_IN.flags);
  let reply = yield addressed(step, node.inode);
  while (node.aliases && switchedAlias(node, reply)) reply = yield addressed(step, node.inode);
  let error = errorOf(reply);
  const fh = error === 0 ? u64(reply, REPLY + OPEN_OUT.fh) : 0;
  const handle = handleOf(node.inode, fh, flags, step.opcode === Opcode.OPENDIR);
  if (truncates && error === 0) error = yield* truncate(step, handle);
  judge.outcome(step, error);
  if (recorded && errorOf(recorded) === 0) bindHandle(node, recorded, REPLY, handle);
  else yield* close(step, handle);
};

export const release: Player = function* (stage, step, node) {
  const handle = node.takeHandle(idAt(step.request, RELEASE_IN.fh), u32(step.request, RELEASE_IN.flags));
  if (!handle) return skip(stage, step, "its file was opened before the trace began");
  if (handle.fh === 0) return skip(stage, step, NOT_OPEN);
  const error = errorOf(yield through(step, handle, RELEASE_IN.fh));
  // The kernel drops a release's error.
  if (step.reply && errorOf(step.reply) !== 0) stage.judge.excuse(step, "nobody sees the error of a release");
  else stage.judge.outcome(step, error);
};

/** What the kernel makes of ENOSYS from FLUSH, FSYNC, FSYNCDIR and ACCESS. */
export function declinedAsSuccess({ judge }: Stage, step: Step, error: number): void {
  if (error === Errno.ENOSYS && step.opcode === Opcode.ACCESS && step.reply && errorOf(step.reply) === Errno.EACCES)
    judge.excuse(step, "the backend leaves permissions to the kernel");
  else judge.outcome(step, error === Errno.ENOSYS ? 0 : error);
}
