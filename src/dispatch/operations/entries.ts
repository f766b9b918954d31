// Telling the kernel of an inode. It counts only once the reply has arrived.
import { EntryOut } from "../../../protocol/layouts/directories.ts";
import { type Entry, ROOT_INODE } from "../../filesystem/attributes.ts";
import { type Awaitable, isPromiseLike } from "../../filesystem/awaitable.ts";
import type { Call } from "../call.ts";
import type { Session } from "../session.ts";

/** Accounts for an entry that a handler returned, which need not be a valid one if it was not delivered. */
export function settleEntry(session: Session, entry: Entry | undefined, delivered: boolean): void {
  if (typeof entry?.inode !== "number" || !(entry.inode > ROOT_INODE)) return;
  if (delivered) {
    session.lookups.add(entry.inode);
    session.setIdInodes.note(entry.inode, entry.mode);
  } else {
    session.lookups.discard(entry.inode);
  }
}

export function sendEntry(call: Call, entry: Entry): void {
  let delivered = false;
  try {
    call.session.attributes.entryOut(0, entry);
    delivered = call.send(EntryOut.baseSize);
  } finally {
    settleEntry(call.session, entry, delivered);
  }
}

/**
 * Passes a handler's result to `use`, with a test for entries that went stale because their inode was forgotten while
 * the handler waited. `use` runs in the tick of that test, so that no FORGET can come between.
 */
export function withFreshEntries<Result>(
  { lookups }: Session,
  result: Awaitable<Result>,
  use: (result: Result, isStale: (entry: Entry | undefined) => boolean) => Awaitable<void>,
): Awaitable<void> {
  if (!isPromiseLike(result)) return use(result, neverStale);
  const since = lookups.watch();
  const isStale = (entry: Entry | undefined) =>
    typeof entry?.inode === "number" && lookups.droppedSince(entry.inode, since);
  return Promise.resolve(result).then(
    (value) => {
      try {
        return use(value, isStale);
      } finally {
        lookups.unwatch();
      }
    },
    (error: unknown) => {
      lookups.unwatch();
      throw error;
    },
  );
}

const neverStale = () => false;
