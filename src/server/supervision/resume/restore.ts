// Brings a new server to where the last one stopped.
import { ACCESS_MODE_MASK, OpenFlag } from "../../../../protocol/call-flags.ts";
import type { Session } from "../../../dispatch/session.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import { type Bindings, identityOf, serverCaller } from "./bindings.ts";
import type { Journal } from "./journal.ts";
import type { KnownHandle, Move } from "./state.ts";
import { LOST_HANDLE } from "./translation.ts";

const ONLY_AT_FIRST_OPEN = OpenFlag.O_CREAT | OpenFlag.O_EXCL | OpenFlag.O_TRUNC;

/** Finds out whether a rename that the last server was making took place, so that no inode keeps another's name. */
async function settleMove(
  key: number,
  [parent, name, newParent, newName, exchange]: Move,
  journal: Journal,
  bindings: Bindings,
): Promise<void> {
  const source = journal.state.child(parent, name);
  const target = journal.state.child(newParent, newName);
  // After an exchange both names exist either way, and only an inode number tells the files apart.
  const canTell = !exchange || identityOf(source?.ino) !== undefined;
  const exists = canTell ? await bindings.exists(parent, name).catch(() => undefined) : undefined;
  if (exists === undefined) {
    journal.record("unnamed", parent, name);
    journal.record("unnamed", newParent, newName);
    journal.record("moved", key, false);
    return;
  }
  const stayed = exists && source?.bound !== 0;
  journal.record("moved", key, !stayed);
  if (stayed) {
    // A rename that copies and then deletes may have got halfway.
    if (target && identityOf(target.ino) === undefined) journal.record("unnamed", newParent, newName);
    return;
  }
  // Looking may have taken the old name from the source, before the move could.
  if (source) journal.record("named", newParent, newName, source.id);
  if (target && exchange) journal.record("named", parent, name, target.id);
}

async function reopen(
  { handlers, report }: Session,
  { inode, flags, isDirectory }: KnownHandle,
  bindings: Bindings,
  resumable: Filesystem["resumable"],
): Promise<unknown> {
  if (resumable === "readers" && (flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY) return LOST_HANDLE;
  const request = { inode, flags: flags & ~ONLY_AT_FIRST_OPEN, caller: serverCaller() };
  try {
    await bindings.find(inode);
    return (await (isDirectory ? handlers.opendir(request) : handlers.open(request)))?.handle;
  } catch (error) {
    if (errnoOf(error) === undefined) report(error, "opening a file again");
    return LOST_HANDLE;
  }
}

/** Open files are opened again at once, before any request can take their names away. */
export async function restore(
  session: Session,
  journal: Journal,
  bindings: Bindings,
  resumable: Filesystem["resumable"],
): Promise<void> {
  const { state } = journal;
  for (const [key, move] of [...state.moves]) await settleMove(key, move, journal, bindings);
  for (const { id, lookups } of state.inodes.values()) if (lookups > 0) session.lookups.restore(id, lookups);
  const reopened = Array.from(state.handles, async ([id, known]) => {
    const { inode, flags, isDirectory, listed } = known;
    const value = await reopen(session, known, bindings, resumable);
    session.handles.restore(id, {
      inode,
      value,
      flags,
      isDirectory,
      listing: undefined,
      listedEarlier: listed.slice(),
    });
  });
  await Promise.all(reopened);
}
