import { Dirent, EntryOut } from "../../../protocol/layouts/directories.ts";
import { ReadIn } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type DirectoryEntry, type Entry, typeOf } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import { alreadySent, type Call, type Operation } from "../call.ts";
import { badResult, MAX_NAME_BYTES, MAX_REPLY_BODY, type Message, type ReplyWriter } from "../messages/index.ts";
import { direntSize, isDotName, type OpenHandle, OpenListing, type Page, SharedListing } from "../open-files/index.ts";
import { RequestCaller } from "../pending/index.ts";
import type { Session } from "../session.ts";
import { discardEntry, isStale, withFreshEntries } from "./entries.ts";

const READ_IN = offsetsOf(ReadIn);
const DIRENT = offsetsOf(Dirent);
const DIRENT_SIZE = Dirent.baseSize;
const ENTRY_SIZE = EntryOut.baseSize;

/** C libraries skip entries numbered 0, so an unknown number needs another stand-in. */
const UNKNOWN_INO = 0xffffffff;
const PADDING = 8;
/** An entry with the longest name always fits, so that an empty page can only mean the end. */
const SMALLEST_PAGE = ENTRY_SIZE + direntSize(MAX_NAME_BYTES);

/** Position 0 starts the directory afresh, as rewinddir(3) must. */
function listingFor(call: Call, directory: OpenHandle, position: number): Awaitable<OpenListing> {
  const { session, inode, caller } = call;
  const earlier = position === 0 ? undefined : directory.listing;
  if (earlier?.complete) return earlier;
  // An aborted signal stays so, and would fail every retry. The listing then carries on from a new `readdir`.
  if (earlier && RequestCaller.rearm(earlier.caller)) {
    // An interrupt must reach the signal that the filesystem's iterator was given.
    call.caller = earlier.caller;
    return earlier;
  }
  return andThen(session.handlers.readdir({ inode, handle: directory.value, caller }), (names) => {
    const given = position === 0 ? undefined : (earlier?.entries ?? directory.listedEarlier);
    const listing = new OpenListing(inode, names, caller, (error) => session.report(error, "READDIR"), given);
    if (call.answered) {
      // Too late: the directory may be closed, or in the middle of a newer listing.
      listing.close();
    } else {
      directory.listing?.close();
      directory.listing = listing;
    }
    return listing;
  });
}

function ownPage(call: Call, directory: OpenHandle, id: number, position: number, room: number, overhead: number) {
  const page = andThen(listingFor(call, directory, position), (listing) => listing.page(position, room, overhead));
  return andThen(page, (entries): Page => {
    call.session.handles.listed(id, position, entries);
    return { entries, after: (index) => position + index + 1 };
  });
}

function takeWhole({ session, inode, caller }: Call, directory: OpenHandle): Awaitable<DirectoryEntry[]> {
  return andThen(session.handlers.readdir({ inode, handle: directory.value, caller }), (names) =>
    new OpenListing(inode, names, caller, (error) => session.report(error, "READDIR")).whole(),
  );
}

function sharedPage(call: Call, directory: OpenHandle, position: number, room: number, overhead: number) {
  const { listings } = call.session;
  const listing = listings.get(call.inode) ?? new SharedListing();
  if (position !== 0 && listing.isTaken) return listing.page(position, room, overhead);
  listings.set(call.inode, listing);
  const pass = listing.startPass();
  return andThen(takeWhole(call, directory), (entries) => {
    listing.update(pass, entries);
    return listing.page(position, room, overhead);
  });
}

function withPage(
  call: Call,
  message: Message,
  overhead: number,
  send: (page: Page, directory: OpenHandle) => Awaitable<void>,
): void {
  const id = message.u64(READ_IN.fh);
  const directory = call.session.handles.directory(id, call.inode);
  const position = message.u64(READ_IN.offset);
  const room = Math.min(message.u32(READ_IN.size), MAX_REPLY_BODY - PADDING);
  if (room < SMALLEST_PAGE || position > Number.MAX_SAFE_INTEGER) throw errno("EINVAL");
  const page = directory.sharesListing
    ? sharedPage(call, directory, position, room, overhead)
    : ownPage(call, directory, id, position, room, overhead);
  call.answer(
    andThen(page, (taken) => send(taken, directory)),
    alreadySent,
  );
}

/** Returns where the next record starts. */
function writeDirent(
  reply: ReplyWriter,
  at: number,
  listed: DirectoryEntry,
  entry: Entry | undefined,
  next: number,
): number {
  const { body } = reply;
  const type = typeOf(entry?.mode ?? listed.mode ?? 0) >> 12;
  const nameBytes = reply.name(at + DIRENT_SIZE, listed.name);
  // The padding. The next record overwrites what is too much.
  body.setFloat64(at + DIRENT_SIZE + nameBytes, 0);
  reply.checkedU64(at + DIRENT.ino, "ino", entry ? (entry.ino ?? entry.inode) : listed.ino || UNKNOWN_INO);
  reply.u64(at + DIRENT.off, next);
  body.setUint32(at + DIRENT.namelen, nameBytes, true);
  body.setUint32(at + DIRENT.type, type, true);
  return at + direntSize(nameBytes);
}

function sendNames(call: Call, { entries, after }: Page): void {
  let at = 0;
  let index = 0;
  for (const listed of entries) at = writeDirent(call.session.reply, at, listed, undefined, after(index++));
  call.send(at);
}

/** `entries` has one item for each of the page's names but the dots. */
function sendNamesAndEntries(call: Call, page: Page, entries: readonly (Entry | undefined)[]): void {
  const { session } = call;
  const inodes: number[] = [];
  let delivered = false;
  try {
    let at = 0;
    let index = 0;
    let described = 0;
    for (const listed of page.entries) {
      const entry = isDotName(listed.name) ? undefined : entries[described++];
      if (entry) inodes.push(session.attributes.entryOut(at, entry));
      else session.reply.clear(at, ENTRY_SIZE);
      at = writeDirent(session.reply, at + ENTRY_SIZE, listed, entry, page.after(index++));
    }
    delivered = call.send(at);
  } finally {
    if (delivered) for (const inode of inodes) session.lookups.add(inode);
    else discardEntries(session, entries);
  }
}

/** Hard links put one inode in several entries, and it is forgotten once. */
function discardEntries(session: Session, entries: readonly (Entry | undefined)[]): void {
  for (const entry of new Map(entries.map((entry) => [entry?.inode, entry])).values()) discardEntry(session, entry);
}

export const listingOperations = {
  READDIR(call, message) {
    withPage(call, message, 0, (page) => sendNames(call, page));
  },

  READDIRPLUS(call, message) {
    const { session, inode } = call;
    withPage(call, message, ENTRY_SIZE, (page, directory) => {
      const entries = page.entries.filter(({ name }) => !isDotName(name));
      if (entries.length === 0 || !session.filesystem.readdirplus) return sendNamesAndEntries(call, page, []);
      const described = session.handlers.readdirplus({ inode, handle: directory.value, entries, caller: call.caller });
      return withFreshEntries(session, described, (found, since) => {
        const fresh = Array.isArray(found)
          ? found.map((entry) => (isStale(session, entry, since) ? undefined : entry))
          : [];
        if (fresh.length !== entries.length) {
          discardEntries(session, fresh);
          throw badResult("the result", `an array of ${entries.length} entries, one for each name`, found);
        }
        sendNamesAndEntries(call, page, fresh);
      });
    });
  },
} satisfies Record<string, Operation>;
