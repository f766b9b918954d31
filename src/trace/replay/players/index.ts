import { Opcode } from "../../../../protocol/constants.ts";
import { Errno } from "../../../../protocol/errno.ts";
import type { Translator } from "../dialects.ts";
import { Needless, UNKNOWN_INODE } from "../result.ts";
import { type Play, type Player, type Stage, skip } from "../stage.ts";
import { byOpcode, type Step } from "../step.ts";
import { errorOf } from "../wire.ts";
import { copy, fallocate, ioctl, lock, lseek, poll, read, sync, write } from "./files.ts";
import { open, release } from "./handles.ts";
import { list } from "./listings.ts";
import { access, attributes, changeXattr, plain, readlink, readXattrs, statx } from "./metadata.ts";
import { change, create, forget, lookup, make } from "./names.ts";

const PLAYERS = byOpcode<Player>({
  LOOKUP: lookup,
  MKNOD: make,
  MKDIR: make,
  SYMLINK: make,
  LINK: make,
  CREATE: create,
  TMPFILE: create,
  UNLINK: change,
  RMDIR: change,
  RENAME: change,
  RENAME2: change,
  GETATTR: attributes,
  SETATTR: attributes,
  STATX: statx,
  READLINK: readlink,
  ACCESS: access,
  STATFS: plain,
  SYNCFS: plain,
  BMAP: plain,
  GETXATTR: readXattrs,
  LISTXATTR: readXattrs,
  SETXATTR: changeXattr,
  REMOVEXATTR: changeXattr,
  OPEN: open,
  OPENDIR: open,
  RELEASE: release,
  RELEASEDIR: release,
  READDIR: list,
  READDIRPLUS: list,
  READ: read,
  WRITE: write,
  FLUSH: sync,
  FSYNC: sync,
  FSYNCDIR: sync,
  FALLOCATE: fallocate,
  LSEEK: lseek,
  POLL: poll,
  IOCTL: ioctl,
  COPY_FILE_RANGE: copy,
  COPY_FILE_RANGE_64: copy,
  GETLK: lock,
  SETLK: lock,
  SETLKW: lock,
});

const WITHOUT_PLAYER = byOpcode({
  INIT: Needless.connected,
  DESTROY: Needless.ending,
  NOTIFY_REPLY: Needless.retrieval,
});

/** Returns why the step is not sent, if it is not. */
function choose(stage: Stage, translator: Translator, step: Step): Play | string {
  if (!translator.translate(step)) return "it or its recorded reply is malformed";
  const { opcode, reply } = step;
  if (opcode === Opcode.FORGET || opcode === Opcode.BATCH_FORGET) return forget(stage, step);
  const player = PLAYERS[opcode];
  if (!player) return WITHOUT_PLAYER[opcode] ?? "no filesystem serves it";
  const error = reply && errorOf(reply);
  // What the kernel did instead follows in the trace.
  if (error === Errno.ENOSYS) return Needless.declined;
  if (error === Errno.EINTR && step.writes && step.interruptedAt !== undefined) return Needless.interrupted;
  if (!stage.live.fits(step.request)) return "it is larger than a request to fusewire can be";
  const node = stage.nodes.get(step.nodeid);
  return node ? player(stage, step, node) : UNKNOWN_INODE;
}

/** What carries out a step. If nothing does, that is counted. */
export function playOf(stage: Stage, translator: Translator, step: Step): Play | undefined {
  const play = choose(stage, translator, step);
  if (typeof play !== "string") return play;
  skip(stage, step, play);
  return undefined;
}
