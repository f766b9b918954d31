// Requests that find, make, remove and forget names.

import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { decodeRequest } from "../../../../protocol/codec.ts";
import { Opcode } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { BatchForgetIn, ForgetIn, ForgetOne } from "../../../../protocol/layouts/connection.ts";
import { EntryOut } from "../../../../protocol/layouts/directories.ts";
import { offsetsOf } from "../../../../protocol/offsets.ts";
import type { Request } from "../../../../protocol/types.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { LIVE, unlessMalformed } from "../dialects.ts";
import { ENTRY, IN_ENTRY } from "../judge.ts";
import { Node } from "../nodes.ts";
import { UNKNOWN_INODE } from "../result.ts";
import { addressed, onBehalf, type Play, type Player, type Stage, skip } from "../stage.ts";
import { SECOND_INODE, type Step } from "../step.ts";
import { copyOf, errorOf, fieldsAt, type Id, idAt, REPLY, REQUEST, setU64, u32, u64 } from "../wire.ts";
import { bindHandle, close, handleOf, OPEN_IN, OPEN_OUT } from "./handles.ts";

const FORGET_IN = fieldsAt(REQUEST, ForgetIn);
const BATCH_IN = fieldsAt(REQUEST, BatchForgetIn);
const FORGET_ONE = offsetsOf(ForgetOne);
const AFTER_ENTRY = REPLY + EntryOut.baseSize;
const DOT = 0x2e;

/** An entry numbered 0 is a miss that the kernel may remember. */
export function entryError(reply: Buffer): number {
  return errorOf(reply) || (idAt(reply, ENTRY.nodeid) === 0 ? Errno.ENOENT : 0);
}

/** Both sides have told of an inode, in replies that start with an entry. Compares them, and counts the lookup. */
export function bindEntry(stage: Stage, step: Step, recorded: Buffer, live: Buffer, entry?: string): Node {
  const nodeid = idAt(recorded, ENTRY.nodeid);
  const inode = u64(live, ENTRY.nodeid);
  let node = stage.nodes.get(nodeid);
  if (!node) {
    node = new Node(inode);
    stage.nodes.set(nodeid, node);
  }
  node.lookups++;
  node.found(inode, step.effect === "names" && step.opcode !== Opcode.LINK);
  stage.judge.attributes(step, node, recorded, IN_ENTRY, live, IN_ENTRY, { nodeid, entry });
  return node;
}

/** Returns the node if both sides succeeded. An inode that only the live side told of is forgotten again. */
function settleEntry(stage: Stage, step: Step, live: Buffer, error = entryError(live)): Node | undefined {
  const recorded = stage.judge.outcome(step, error, step.reply && entryError(step.reply));
  if (recorded) return bindEntry(stage, step, recorded, live);
  if (entryError(live) === 0) stage.live.forget(u64(live, ENTRY.nodeid), 1);
  return undefined;
}

const decoded = (step: Step) => unlessMalformed(() => decodeRequest(step.request, LIVE));

/** Tells the listings under way which names they need not agree on. */
function noteChange({ nodes }: Stage, step: Step, parent: Node): void {
  const target = step.opcode === Opcode.LINK ? undefined : nodes.get(step.secondNodeid);
  if (!parent.listings?.size && !target?.listings?.size) return;
  const request = decoded(step);
  if (request && "name" in request) for (const { changed } of parent.listings ?? []) changed.add(request.name);
  if (request && "newname" in request) for (const { changed } of target?.listings ?? []) changed.add(request.newname);
}

/** Returns false if the request names a second inode that is unknown. */
function addressSecond(stage: Stage, step: Step): boolean {
  const at = SECOND_INODE[step.opcode];
  if (at === undefined) return true;
  const second = stage.nodes.get(step.secondNodeid);
  if (second) setU64(step.request, at, second.inode);
  else skip(stage, step, UNKNOWN_INODE);
  return second !== undefined;
}

export const lookup: Player = function* (stage, step, parent) {
  const { request, reply } = step;
  const length = request.length - REQUEST - 1;
  if (length > 2 || request[REQUEST] !== DOT || request[REQUEST + length - 1] !== DOT) {
    settleEntry(stage, step, yield addressed(step, parent.inode));
    return;
  }
  const found = reply && entryError(reply) === 0 ? stage.nodes.get(idAt(reply, ENTRY.nodeid)) : undefined;
  if (found) found.lookups++;
  skip(stage, step, 'only an NFS export looks up "." and ".."');
};

/** MKNOD, MKDIR, SYMLINK and LINK. */
export const make: Player = function* (stage, step, parent) {
  if (!addressSecond(stage, step)) return;
  noteChange(stage, step, parent);
  let reply = yield addressed(step, parent.inode);
  const request = errorOf(reply) === Errno.ENOSYS ? decoded(step) : undefined;
  if (request?.operation === "MKNOD" && typeOf(request.body.mode) === FileType.file) {
    // The recorded server had no CREATE, and this backend has nothing else.
    const body = { flags: OpenFlag.O_WRONLY | OpenFlag.O_CREAT | OpenFlag.O_EXCL, mode: request.body.mode };
    reply = copyOf(yield onBehalf(step, { operation: "CREATE", nodeid: parent.inode, name: request.name, body }));
    if (errorOf(reply) === 0) yield* close(step, createdHandle(reply, body.flags));
  }
  settleEntry(stage, step, reply);
};

/** UNLINK, RMDIR and RENAME. */
export const change: Player = function* (stage, step, parent) {
  if (!addressSecond(stage, step)) return;
  noteChange(stage, step, parent);
  stage.judge.outcome(step, errorOf(yield addressed(step, parent.inode)));
};

function createdHandle(reply: Buffer, flags: number) {
  return handleOf(u64(reply, ENTRY.nodeid), u64(reply, AFTER_ENTRY + OPEN_OUT.fh), flags, false);
}

/** Does what the kernel does for a backend with no CREATE. Returns the reply that CREATE would have had. */
function* makeAndOpen({ live }: Stage, step: Step, { nodeid, name, body }: Request<"CREATE">): Play<Buffer> {
  const mode = FileType.file | (body.mode & 0o7777);
  const made = copyOf(yield onBehalf(step, { operation: "MKNOD", nodeid, name, body: { mode } }));
  if (errorOf(made) !== 0) return made;
  const inode = u64(made, ENTRY.nodeid);
  const flags = (body.flags & ~(OpenFlag.O_CREAT | OpenFlag.O_EXCL | OpenFlag.O_NOCTTY | OpenFlag.O_TRUNC)) >>> 0;
  const opened = copyOf(yield onBehalf(step, { operation: "OPEN", nodeid: inode, body: { flags } }));
  if (errorOf(opened) === 0) return Buffer.concat([made, opened.subarray(REPLY)]);
  live.forget(inode, 1);
  return opened;
}

/** CREATE and TMPFILE. */
export const create: Player = function* (stage, step, parent) {
  noteChange(stage, step, parent);
  let reply = yield addressed(step, parent.inode);
  const request = errorOf(reply) === Errno.ENOSYS ? decoded(step) : undefined;
  if (request?.operation === "CREATE") reply = yield* makeAndOpen(stage, step, request);
  const handle = errorOf(reply) === 0 ? createdHandle(reply, u32(step.request, OPEN_IN.flags)) : undefined;
  if (handle && !(step.reply && entryError(step.reply) === 0)) {
    reply = copyOf(reply);
    yield* close(step, handle);
  }
  const node = settleEntry(stage, step, reply);
  if (node && handle && step.reply) bindHandle(node, step.reply, AFTER_ENTRY, handle);
};

/** A backend hears only of the last FORGET, so the live counts are given back all at once. */
function* forgetNode({ nodes, live }: Stage, step: Step, nodeid: Id, count: number): Play {
  const node = nodes.get(nodeid);
  if (!node) return;
  step.sent = true;
  node.lookups -= count;
  if (node.lookups > 0) return;
  nodes.delete(nodeid);
  if (node.handles) for (const handle of [...node.handles.values()].flat()) yield* close(step, handle);
  live.forget(node.inode, node.liveLookups);
  if (node.others) for (const [inode, lookups] of node.others) live.forget(inode, lookups);
}

/** FORGET and BATCH_FORGET. */
export function* forget(stage: Stage, step: Step): Play {
  const { request } = step;
  if (step.opcode === Opcode.FORGET) {
    yield* forgetNode(stage, step, step.nodeid, u64(request, FORGET_IN.nlookup));
  } else {
    const start = REQUEST + BatchForgetIn.baseSize;
    const end = Math.min(request.length, start + u32(request, BATCH_IN.count) * ForgetOne.baseSize);
    for (let at = start; at + ForgetOne.baseSize <= end; at += ForgetOne.baseSize) {
      yield* forgetNode(stage, step, idAt(request, at + FORGET_ONE.nodeid), u64(request, at + FORGET_ONE.nlookup));
    }
  }
  if (!step.sent) skip(stage, step, UNKNOWN_INODE);
}
