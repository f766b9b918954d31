// Telling the kernel of an inode. It counts only once the reply has arrived.
import { EntryOut } from "../../../protocol/layouts/directories.ts";
import { type Entry, ROOT_INODE, typeOf } from "../../filesystem/attributes.ts";
import { type Awaitable, isPromiseLike } from "../../filesystem/awaitable.ts";
import type { ModeFields } from "../../filesystem/requests.ts";
import type { Call } from "../call.ts";
import type { LookupCounts } from "../inodes/index.ts";
import { badResult } from "../messages/index.ts";
import type { Session } from "../session.ts";

type Counting = Pick<Session, "lookups">;

/** Accounts for an entry that a handler returned and the kernel never got. It need not be a valid one. */
export function discardEntry({ lookups }: Session, entry: Entry | undefined): void {
  const inode = entry?.inode;
  if (inode !== undefined && Number.isSafeInteger(inode) && inode > ROOT_INODE) lookups.discard(inode);
}

/** The mode of a new file. The kernel has applied the umask only if the filesystem keeps no ACLs. */
export function newMode({ session }: Call, given: number, givenUmask: number): ModeFields {
  const umask = givenUmask & 0o777;
  return { mode: given & ~umask, umask, unmaskedMode: session.filesystem.posixAcl ? given : undefined };
}

export function sendEntry(call: Call, entry: Entry): void {
  sendNewEntry(call, entry, 0);
}

/** The kernel fails a new inode of another `type` than it asked for, and never forgets it. 0 allows any. */
export function sendNewEntry(call: Call, entry: Entry, type: number, mayBeRoot = false): void {
  const { session } = call;
  let delivered = false;
  try {
    const inode = session.attributes.entryOut(0, entry, mayBeRoot);
    if (type !== 0 && typeOf(entry.mode) !== type)
      throw badResult("a new entry's mode", "of the type asked for", entry.mode);
    delivered = call.send(EntryOut.baseSize);
    if (delivered) session.lookups.add(inode);
  } finally {
    if (!delivered) discardEntry(session, entry);
  }
}

/**
 * Passes a handler's result to `use`, with the time from which a forgotten inode makes an entry stale. `use` must call
 * `isStale` in the tick in which it replies, so that no FORGET can come between.
 */
export function withFreshEntries<Result>(
  { lookups }: Counting,
  result: Awaitable<Result>,
  use: (result: Result, since: number | undefined) => Awaitable<void>,
): Awaitable<void> {
  return isPromiseLike(result) ? watching(lookups, result, use) : use(result, undefined);
}

async function watching<Result>(
  lookups: LookupCounts,
  result: PromiseLike<Result>,
  use: (result: Result, since: number) => Awaitable<void>,
): Promise<void> {
  const since = lookups.watch();
  try {
    return use(await result, since);
  } finally {
    lookups.unwatch();
  }
}

/** Whether the filesystem is forgetting the entry's inode, or did while the handler waited. */
export function isStale({ lookups }: Counting, entry: Entry | undefined, since: number | undefined): boolean {
  const inode = entry?.inode;
  if (typeof inode !== "number") return false;
  return since === undefined ? lookups.forgetting(inode) !== undefined : lookups.droppedSince(inode, since);
}
