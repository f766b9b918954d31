import { FsyncFlag, ReleaseFlag } from "../../../protocol/constants.ts";
import { FlushIn, FsyncIn, ReleaseIn } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Awaitable, andThen, attempt } from "../../filesystem/awaitable.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { type Operation, sendDone } from "../call.ts";
import type { OpenHandle } from "../open-files/index.ts";
import type { Session } from "../session.ts";

const FLUSH_IN = offsetsOf(FlushIn);
const RELEASE_IN = offsetsOf(ReleaseIn);
const FSYNC_IN = offsetsOf(FsyncIn);

function dropPosixLocks(
  session: Session,
  { inode, value: handle }: OpenHandle,
  owner: bigint,
  caller: Caller,
): Awaitable<void> {
  if (!session.lockOwners.take(inode, owner)) return;
  const unlock = { type: "unlock", start: 0, end: Infinity, pid: 0, wait: false } as const;
  return session.chore("SETLK", () => session.handlers.setlk({ ...unlock, inode, handle, owner, caller }));
}

/** Drops every lock taken through an open file. */
export function dropLocks(
  session: Session,
  open: OpenHandle,
  caller: Caller,
  flockOwner = open.flockOwner,
): Awaitable<void> {
  let unlocked: Awaitable<void> | undefined;
  for (const owner of session.lockOwners.through(open)) {
    unlocked = andThen(unlocked, () => dropPosixLocks(session, open, owner, caller));
  }
  if (flockOwner === undefined) return unlocked;
  open.flockOwner = undefined;
  const unlock = {
    inode: open.inode,
    handle: open.value,
    caller,
    type: "unlock",
    owner: flockOwner,
    wait: false,
  } as const;
  return andThen(unlocked, () => session.chore("SETLK", () => session.handlers.flock(unlock)));
}

/** Drops the locks taken through an open file, then releases it. A failure can reach no caller, so it is reported. */
export function releaseHandle(
  session: Session,
  open: OpenHandle,
  caller: Caller,
  flockOwner = open.flockOwner,
): Awaitable<void> {
  const { handlers } = session;
  const request = { inode: open.inode, handle: open.value, caller };
  if (open.isDirectory) {
    const { listing } = open;
    // A Map's discarded tables keep the handle until a full collection, and every name would be copied and promoted.
    open.listing = undefined;
    session.chore("READDIR", () => listing?.close());
    return session.chore("RELEASEDIR", () => handlers.releasedir(request));
  }
  const unlocked = dropLocks(session, open, caller, flockOwner);
  return session.chore("RELEASE", () => andThen(unlocked, () => handlers.release(request)));
}

/** The kernel no longer has the open file, or never got it. */
export function closeHandle({ handles, passthrough }: Session, id: number, open: OpenHandle): void {
  handles.delete(id);
  if (!open.isDirectory) passthrough?.released(open.inode);
}

const release: Operation = (call, message) => {
  const { session } = call;
  const id = message.u64(RELEASE_IN.fh);
  const open = session.handles.get(id, call.inode);
  const unlocks = session.filesystem.flock && message.u32(RELEASE_IN.release_flags) & ReleaseFlag.FLOCK_UNLOCK;
  closeHandle(session, id, open);
  call.answer(
    releaseHandle(session, open, call.caller, unlocks ? message.bigU64(RELEASE_IN.lock_owner) : undefined),
    sendDone,
  );
};

export const closingOperations = {
  RELEASE: release,
  RELEASEDIR: release,

  FLUSH(call, message) {
    const { session, inode, caller } = call;
    const open = session.handles.file(message.u64(FLUSH_IN.fh), inode);
    const owner = message.bigU64(FLUSH_IN.lock_owner);
    // Data goes out before the locks that guard it are dropped, and they are dropped even if it cannot.
    const unlock = () => dropPosixLocks(session, open, owner, caller);
    const unlockAndFail = (error: unknown) =>
      andThen(unlock(), () => {
        throw error;
      });
    call.answer(
      attempt(() => session.handlers.flush({ inode, handle: open.value, caller }), unlock, unlockAndFail),
      sendDone,
    );
  },

  FSYNC(call, message) {
    const { session, inode, caller } = call;
    const handle = session.handles.file(message.u64(FSYNC_IN.fh), inode).value;
    const dataOnly = (message.u32(FSYNC_IN.fsync_flags) & FsyncFlag.FDATASYNC) !== 0;
    call.answer(session.handlers.fsync({ inode, handle, dataOnly, caller }), sendDone);
  },

  FSYNCDIR(call, message) {
    const { session, inode, caller } = call;
    const handle = session.handles.directory(message.u64(FSYNC_IN.fh), inode).value;
    const dataOnly = (message.u32(FSYNC_IN.fsync_flags) & FsyncFlag.FDATASYNC) !== 0;
    call.answer(session.handlers.fsyncdir({ inode, handle, dataOnly, caller }), sendDone);
  },
} satisfies Record<string, Operation>;
