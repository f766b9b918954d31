import { RenameFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import { EntryOut, LinkIn, MkdirIn, MknodIn, Rename2In, RenameIn } from "../../../protocol/layouts/directories.ts";
import { nameLength } from "../../../protocol/names.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Entry, FileType, typeOf } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import { alreadySent, type Call, type Operation, sendDone } from "../call.ts";
import { badResult, checkText, type Message } from "../messages/index.ts";
import { isDotName } from "../open-files/index.ts";
import { isStale, newMode, sendEntry, sendNewEntry, withFreshEntries } from "./entries.ts";

const MKNOD_IN = offsetsOf(MknodIn);
const MKDIR_IN = offsetsOf(MkdirIn);
const LINK_IN = offsetsOf(LinkIn);
const RENAME2_IN = offsetsOf(Rename2In);

const MAX_TARGET_BYTES = 4095;

/** Reads an inode from a request's body. Throws ESTALE if the kernel was never told of it. */
export function knownInode(call: Call, message: Message, offset: number): number {
  const inode = message.u64(offset);
  if (!call.session.lookups.has(inode)) throw errno("ESTALE");
  return inode;
}

function lookUp(call: Call, name: string): Awaitable<void> {
  const { session, caller, inode: parent } = call;
  return withFreshEntries(session, session.handlers.lookup({ parent, name, caller }), (entry, since) => {
    if (entry === undefined || entry === null) return sendMiss(call);
    if (!isStale(session, entry, since)) return sendNewEntry(call, entry, 0, isDotName(name));
    return andThen(session.lookups.forgetting(entry.inode), () => (call.answered ? undefined : lookUp(call, name)));
  });
}

function sendMiss(call: Call): void {
  if (call.session.settings.negativeTimeout === 0) {
    call.fail(Errno.ENOENT);
    return;
  }
  call.session.attributes.missingEntryOut();
  call.send(EntryOut.baseSize);
}

const sendDirectory = (call: Call, entry: Entry) => sendNewEntry(call, entry, FileType.directory);
const sendSymlink = (call: Call, entry: Entry) => sendNewEntry(call, entry, FileType.symlink);

function sendTarget(call: Call, target: string): void {
  if (nameLength(checkText("a symlink's target", target)) > MAX_TARGET_BYTES) {
    throw badResult("a symlink's target", `at most ${MAX_TARGET_BYTES} bytes long`, target);
  }
  call.send(call.session.reply.name(0, target));
}

/** The kernel keeps the listing of a directory that has moved, though its ".." is now another. */
function dropMovedListings({ session, caller }: Call, request: RequestOf<"rename">): Awaitable<unknown> {
  const { handlers, lookups, listings, notifier } = session;
  const drop = (parent: number, name: string) =>
    attempt(
      () => handlers.lookup({ parent, name, caller }),
      (entry) => {
        if (!entry) return undefined;
        lookups.discard(entry.inode);
        return listings.has(entry.inode) ? notifier.api.invalidateInode({ inode: entry.inode }) : undefined;
      },
      // The rename is made all the same.
      () => undefined,
    );
  const dropped = drop(request.newParent, request.newName);
  return request.exchange ? andThen(dropped, () => drop(request.parent, request.name)) : dropped;
}

function rename(call: Call, message: Message, namesAt: number, flags: number): void {
  const exchange = (flags & RenameFlag.EXCHANGE) !== 0;
  if (
    flags & ~(RenameFlag.NOREPLACE | RenameFlag.EXCHANGE | RenameFlag.WHITEOUT) ||
    (exchange && flags !== RenameFlag.EXCHANGE)
  ) {
    throw errno("EINVAL");
  }
  if (flags & (RenameFlag.EXCHANGE | RenameFlag.WHITEOUT) && !call.session.filesystem.renameFlags) {
    throw errno("EINVAL");
  }
  const request = {
    parent: call.inode,
    name: message.name(namesAt),
    newParent: knownInode(call, message, RENAME2_IN.newdir),
    newName: message.name(message.after(namesAt)),
    noReplace: (flags & RenameFlag.NOREPLACE) !== 0,
    exchange,
    whiteout: (flags & RenameFlag.WHITEOUT) !== 0,
    caller: call.caller,
  };
  const renamed = call.session.handlers.rename(request);
  const mayMoveListing = call.session.listings.size > 0 && request.parent !== request.newParent;
  call.answer(mayMoveListing ? andThen(renamed, () => dropMovedListings(call, request)) : renamed, sendDone);
}

export const nameOperations = {
  LOOKUP(call, message) {
    const { filesystem, lookups } = call.session;
    const given = message.string(0);
    const name = filesystem.exportable && isDotName(given) ? given : message.checkName(given, 0);
    if (name !== "." && !lookups.has(call.inode)) throw errno("ESTALE");
    call.answer(lookUp(call, name), alreadySent);
  },

  READLINK(call) {
    call.answer(call.session.handlers.readlink({ inode: call.inode, caller: call.caller }), sendTarget);
  },

  MKNOD(call, message) {
    const name = message.name(MknodIn.baseSize);
    const { session, inode: parent, caller } = call;
    const { mode, umask, unmaskedMode } = newMode(call, message.u32(MKNOD_IN.mode), message.u32(MKNOD_IN.umask));
    const rdev = message.u32(MKNOD_IN.rdev);
    const made = session.handlers.mknod({ parent, name, mode, umask, unmaskedMode, rdev, caller });
    call.answer(made, (_, entry) => sendNewEntry(call, entry, typeOf(mode)));
  },

  MKDIR(call, message) {
    const name = message.name(MkdirIn.baseSize);
    const { session, inode: parent, caller } = call;
    const asked = FileType.directory | (message.u32(MKDIR_IN.mode) & 0o7777);
    const { mode, umask, unmaskedMode } = newMode(call, asked, message.u32(MKDIR_IN.umask));
    call.answer(session.handlers.mkdir({ parent, name, mode, umask, unmaskedMode, caller }), sendDirectory);
  },

  SYMLINK(call, message) {
    const name = message.name(0);
    const target = message.string(message.after(0));
    call.answer(call.session.handlers.symlink({ parent: call.inode, name, target, caller: call.caller }), sendSymlink);
  },

  LINK(call, message) {
    const name = message.name(LinkIn.baseSize);
    const inode = knownInode(call, message, LINK_IN.oldnodeid);
    call.answer(call.session.handlers.link({ inode, parent: call.inode, name, caller: call.caller }), sendEntry);
  },

  UNLINK(call, message) {
    const name = message.name(0);
    call.answer(call.session.handlers.unlink({ parent: call.inode, name, caller: call.caller }), sendDone);
  },

  RMDIR(call, message) {
    const name = message.name(0);
    call.answer(call.session.handlers.rmdir({ parent: call.inode, name, caller: call.caller }), sendDone);
  },

  RENAME(call, message) {
    rename(call, message, RenameIn.baseSize, 0);
  },

  RENAME2(call, message) {
    rename(call, message, Rename2In.baseSize, message.u32(RENAME2_IN.flags));
  },
} satisfies Record<string, Operation>;
