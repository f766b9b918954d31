// Requests on open files. Each has its handle at the start of its body.

import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { LockFlag, Opcode } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import {
  CopyFileRangeIn,
  FileLock,
  IoctlOut,
  LkIn,
  LseekOut,
  ReadIn,
  WriteOut,
} from "../../../../protocol/layouts/files.ts";
import { MAX_WRITE } from "../../../options/index.ts";
import { describeBytes } from "../judge.ts";
import type { Handle, Node } from "../nodes.ts";
import { LEAVES_LOCKS, Needless, NOT_OPEN, UNKNOWN_INODE } from "../result.ts";
import { onBehalf, type Play, type Player, type Stage, skip } from "../stage.ts";
import type { Step } from "../step.ts";
import { bodyOf, errorOf, fieldsAt, idAt, lengthOf, REPLY, REQUEST, setU64, u32, u64 } from "../wire.ts";
import { declinedAsSuccess, openImplicitly, through } from "./handles.ts";
import { CONTENTS_LEFT_OUT } from "./metadata.ts";

const READ_IN = fieldsAt(REQUEST, ReadIn);
const WRITE_OUT = fieldsAt(REPLY, WriteOut);
const LSEEK_OUT = fieldsAt(REPLY, LseekOut);
const IOCTL_OUT = fieldsAt(REPLY, IoctlOut);
const COPY_IN = fieldsAt(REQUEST, CopyFileRangeIn);
const LK_IN = fieldsAt(REQUEST, LkIn);
const LOCK_OUT = fieldsAt(REPLY, FileLock);
const HANDLE = READ_IN.fh;
const LOCK_TYPES = ["a read lock", "a write lock"];

type Check = (stage: Stage, step: Step, node: Node, live: Buffer) => void;

/** A player that sends the request through the live handle, which should allow `access`. */
function onFile(check: Check, access?: number): Player {
  return function* (stage, step, node) {
    const fh = idAt(step.request, HANDLE);
    const handle = node.handle(fh, access) ?? (yield* openImplicitly(step, node, fh, step.opcode === Opcode.FSYNCDIR));
    if (handle.fh === 0) skip(stage, step, NOT_OPEN);
    else check(stage, step, node, yield through(step, handle, HANDLE));
  };
}

export const read = onFile(({ judge, header }, step, node, live) => {
  const recorded = judge.outcome(step, errorOf(live));
  if (!recorded) return;
  if (recorded.length !== lengthOf(live)) {
    judge.content(step, node, "size", `${recorded.length - REPLY} bytes`, `${lengthOf(live) - REPLY} bytes`);
  } else if (step.omitted || !header.contents) {
    judge.note(step, CONTENTS_LEFT_OUT);
  } else if (recorded.compare(live, REPLY, recorded.length, REPLY) !== 0) {
    const texts = describeBytes(bodyOf(recorded), bodyOf(live), u64(step.request, READ_IN.offset));
    judge.content(step, node, "data", ...texts);
  }
}, OpenFlag.O_RDONLY);

export const write = onFile(({ judge }, step, _, live) => {
  const recorded = judge.outcome(step, errorOf(live));
  if (recorded && u32(recorded, WRITE_OUT.size) !== u32(live, WRITE_OUT.size))
    judge.differ(step, "size", `${u32(recorded, WRITE_OUT.size)} bytes`, `${u32(live, WRITE_OUT.size)} bytes`);
}, OpenFlag.O_WRONLY);

/** FLUSH, FSYNC and FSYNCDIR. */
export const sync = onFile((stage, step, _, live) => declinedAsSuccess(stage, step, errorOf(live)));

export const fallocate = onFile(({ judge }, step, _, live) => {
  judge.outcome(step, errorOf(live) === Errno.ENOSYS ? Errno.EOPNOTSUPP : errorOf(live));
}, OpenFlag.O_WRONLY);

export const lseek = onFile(({ judge }, step, node, live) => {
  const { reply } = step;
  const found = (bytes: Buffer) => errorOf(bytes) === 0 || errorOf(bytes) === Errno.ENXIO;
  const place = (bytes: Buffer) => (errorOf(bytes) === 0 ? `offset ${idAt(bytes, LSEEK_OUT.offset)}` : "ENXIO");
  if (errorOf(live) === Errno.ENOSYS) judge.excuse(step, "the backend leaves it to the kernel");
  else if (!reply || !found(reply) || !found(live)) judge.outcome(step, errorOf(live));
  else if (place(reply) !== place(live)) judge.content(step, node, "holes", place(reply), place(live));
});

export const poll = onFile(({ judge }, step, _, live) => {
  if (errorOf(live) === Errno.ENOSYS) judge.excuse(step, "the backend leaves it to the kernel");
  else if (judge.outcome(step, errorOf(live))) judge.note(step, "readiness depends on timing");
});

export const ioctl = onFile(({ judge }, step, _, live) => {
  const recorded = judge.outcome(step, errorOf(live));
  if (!recorded) return;
  const [expected, actual] = [recorded, live].map((reply) => `result ${reply.readInt32LE(IOCTL_OUT.result)}`);
  const output = (reply: Buffer) => bodyOf(reply).subarray(IoctlOut.baseSize);
  if (expected !== actual) judge.differ(step, "data", expected, actual);
  else if (step.omitted) judge.note(step, CONTENTS_LEFT_OUT);
  else if (!output(recorded).equals(output(live)))
    judge.differ(step, "data", ...describeBytes(output(recorded), output(live)));
});

function lockText(reply: Buffer): string {
  const type = LOCK_TYPES[u32(reply, LOCK_OUT.type)];
  return type ? `${type} on bytes ${idAt(reply, LOCK_OUT.start)} to ${idAt(reply, LOCK_OUT.end)}` : "no lock";
}

const lockOnBackend = onFile(({ judge }, step, _, live) => {
  // POSIX allows either for a lock that is taken.
  const plain = (error: number) => (error === Errno.EACCES ? Errno.EAGAIN : error);
  const recorded = judge.outcome(step, plain(errorOf(live)), step.reply && plain(errorOf(step.reply)));
  if (recorded && step.opcode === Opcode.GETLK && lockText(recorded) !== lockText(live))
    judge.differ(step, "locks", lockText(recorded), lockText(live));
});

/** GETLK, SETLK and SETLKW. */
export const lock: Player = function* (stage, step, node) {
  const { flock, setlk } = stage.filesystem;
  if (u32(step.request, LK_IN.lk_flags) & LockFlag.FLOCK ? flock : setlk) yield* lockOnBackend(stage, step, node);
  else skip(stage, step, LEAVES_LOCKS);
};

/** Copies some of `length` bytes as the kernel does for a backend that cannot. Returns the last reply. */
function* copyByHand(step: Step, from: Handle, to: Handle, length: number): Play<Buffer> {
  const source = { fh: from.fh, offset: idAt(step.request, COPY_IN.off_in), size: Math.min(length, MAX_WRITE) };
  const reply = yield onBehalf(step, { operation: "READ", nodeid: from.inode, body: source });
  if (errorOf(reply) !== 0) return reply;
  const target = { fh: to.fh, offset: idAt(step.request, COPY_IN.off_out) };
  return yield onBehalf(step, { operation: "WRITE", nodeid: to.inode, body: target, data: bodyOf(reply) });
}

function* handleAt(step: Step, node: Node, at: number, access: number): Play<Handle> {
  const fh = idAt(step.request, at);
  return node.handle(fh, access) ?? (yield* openImplicitly(step, node, fh));
}

const CANNOT_COPY: readonly number[] = [Errno.ENOSYS, Errno.EOPNOTSUPP, Errno.EXDEV];

/** Any copy may stop short, so the live one is driven to the recorded count, and no further. */
export const copy: Player = function* (stage, step, node) {
  const { request, reply } = step;
  const target = stage.nodes.get(step.secondNodeid);
  if (!target) return skip(stage, step, UNKNOWN_INODE);
  if (reply && CANNOT_COPY.includes(errorOf(reply))) return skip(stage, step, Needless.declined);
  const from = yield* handleAt(step, node, COPY_IN.fh_in, OpenFlag.O_RDONLY);
  const to = yield* handleAt(step, target, COPY_IN.fh_out, OpenFlag.O_WRONLY);
  if (from.fh === 0 || to.fh === 0) return skip(stage, step, NOT_OPEN);
  setU64(request, COPY_IN.nodeid_out, to.inode);
  setU64(request, COPY_IN.fh_out, to.fh);
  target.bypassed ||= node.bypassed;

  const countIn = (bytes: Buffer) => (step.opcode === Opcode.COPY_FILE_RANGE ? u32 : u64)(bytes, REPLY);
  const expected = reply && errorOf(reply) === 0 ? Math.min(countIn(reply), Number.MAX_SAFE_INTEGER) : 0;
  let copied = 0;
  let error = 0;
  do {
    if (expected > 0) setU64(request, COPY_IN.len, expected - copied);
    let live = yield through(step, from, COPY_IN.fh_in);
    if (CANNOT_COPY.includes(errorOf(live))) live = yield* copyByHand(step, from, to, u64(request, COPY_IN.len));
    error = errorOf(live);
    const count = error === 0 ? countIn(live) : 0;
    if (count === 0) break;
    copied += count;
    for (const at of [COPY_IN.off_in, COPY_IN.off_out]) setU64(request, at, u64(request, at) + count);
  } while (copied < expected);
  if (stage.judge.outcome(step, error) && copied !== expected)
    stage.judge.content(step, node, "size", `${expected} bytes`, `${copied} bytes`);
};
