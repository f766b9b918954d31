import { LockFlag } from "../../../protocol/constants.ts";
import { FileLock, LkIn, LkOut } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Lock, LockType } from "../../filesystem/requests.ts";
import type { Call, Operation } from "../call.ts";
import { badResult, checkCount, type Message } from "../messages/index.ts";
import { dropLocks } from "./closing.ts";

const LK_IN = offsetsOf(LkIn);
const LOCK = offsetsOf(FileLock);

/** Indexed by F_RDLCK, F_WRLCK and F_UNLCK. */
const LOCK_TYPES: readonly LockType[] = ["read", "write", "unlock"];
const END_OF_FILE = 2n ** 63n - 1n;
const NO_CONFLICT: Lock = { type: "unlock", start: 0, end: 0, pid: 0 };

function readLock(call: Call, message: Message) {
  const type = LOCK_TYPES[message.u32(LK_IN.lk + LOCK.type)];
  if (!type) throw errno("EINVAL");
  const open = call.session.handles.get(message.u64(LK_IN.fh), call.inode);
  const request = {
    inode: call.inode,
    handle: open.value,
    type,
    start: message.position(LK_IN.lk + LOCK.start),
    end: message.bigU64(LK_IN.lk + LOCK.end) === END_OF_FILE ? Infinity : message.position(LK_IN.lk + LOCK.end),
    pid: message.u32(LK_IN.lk + LOCK.pid),
    owner: message.bigU64(LK_IN.owner),
    caller: call.caller,
  };
  return { open, request };
}

function sendConflict(call: Call, conflict: Lock | undefined): void {
  const { reply } = call.session;
  const { type, start, end, pid } = conflict ?? NO_CONFLICT;
  if (!LOCK_TYPES.includes(type)) throw badResult("a lock's type", '"read" or "write"', type);
  reply.u32(LOCK.type, LOCK_TYPES.indexOf(type));
  reply.u64(LOCK.start, checkCount("a lock's start", start));
  reply.checkedU64(LOCK.end, "a lock's end", end === Infinity ? END_OF_FILE : end);
  if (type !== "unlock" && end < start) throw badResult("a lock's end", "at least its start", end);
  reply.checkedU32(LOCK.pid, "a lock's pid", pid);
  call.send(LkOut.baseSize);
}

function setLock(call: Call, message: Message, wait: boolean): void {
  const { session } = call;
  const { open, request } = readLock(call, message);
  const { inode, handle, type, owner, caller } = request;
  const id = message.u64(LK_IN.fh);
  const isFlock = (message.u32(LK_IN.lk_flags) & LockFlag.FLOCK) !== 0;
  const done = isFlock
    ? session.handlers.flock({ inode, handle, type, owner, wait, caller })
    : session.handlers.setlk({ ...request, wait });
  call.answer(done, () => {
    if (isFlock) open.flockOwner = type === "unlock" ? undefined : owner;
    else if (type !== "unlock") session.lockOwners.add(open, owner);
    call.send(0);
    // Granted after a timeout or the mount's end, when no close is left to drop it.
    if (!session.handles.has(id)) session.chore("SETLK", () => dropLocks(session, open, caller));
  });
}

export const lockOperations = {
  GETLK(call, message) {
    call.answer(call.session.handlers.getlk(readLock(call, message).request), sendConflict);
  },

  SETLK(call, message) {
    setLock(call, message, false);
  },

  SETLKW(call, message) {
    setLock(call, message, true);
  },
} satisfies Record<string, Operation>;
