import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/call-flags.ts";
import { OpenReplyFlag } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { EntryOut } from "../../../protocol/layouts/directories.ts";
import { CreateIn, OpenIn, OpenOut } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { andThen } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Created, ModeFields, Opened } from "../../filesystem/requests.ts";
import type { Call, Operation } from "../call.ts";
import { badResult, checkObject, type Message } from "../messages/index.ts";
import { type OpenHandle, passthroughFlags } from "../open-files/index.ts";
import { closeHandle, releaseHandle } from "./closing.ts";
import { discardEntry, newMode } from "./entries.ts";

const OPEN_IN = offsetsOf(OpenIn);
const CREATE_IN = offsetsOf(CreateIn);
const OPEN_OUT = offsetsOf(OpenOut);

const FIRST_MINOR_WITH_NOFLUSH = 35;
const NOTHING_SPECIAL: Opened<unknown> = {};

/** With the writeback cache the kernel reads through handles opened for writing, and works out appends itself. */
function flagsForHandler({ session }: Call, flags: number): number {
  if (!session.agreement?.writebackCache) return flags;
  const access = flags & ACCESS_MODE_MASK;
  return (flags & ~(ACCESS_MODE_MASK | OpenFlag.O_APPEND)) | (access === OpenFlag.O_WRONLY ? OpenFlag.O_RDWR : access);
}

/**
 * Closing a file waits for a FLUSH, which the serving process cannot answer while it spawns or dies. So its own opens
 * go without one, unless the filesystem needs it.
 */
function flushFlag({ session, caller }: Call, flags: number): number {
  const { filesystem, agreement, settings } = session;
  if (!agreement || !settings.ownProcess?.hasThread(caller.pid)) return 0;
  const needsFlush = filesystem.setlk || (filesystem.flush && (flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY);
  if (!needsFlush && !agreement.writebackCache && agreement.minor >= FIRST_MINOR_WITH_NOFLUSH)
    return OpenReplyFlag.NOFLUSH;
  settings.ownProcess.willWaitOnClose();
  return 0;
}

function replyFlags(call: Call, handle: OpenHandle, opened: Opened<unknown>): number {
  const { keeping } = call.session;
  if (handle.isDirectory)
    return (opened.keepCache ?? keeping.listings) ? OpenReplyFlag.KEEP_CACHE | OpenReplyFlag.CACHE_DIR : 0;
  return (
    (opened.directIo ? OpenReplyFlag.DIRECT_IO : 0) |
    ((opened.keepCache ?? keeping.content) ? OpenReplyFlag.KEEP_CACHE : 0) |
    (opened.nonSeekable ? OpenReplyFlag.NONSEEKABLE : 0) |
    (opened.parallelWrites ? OpenReplyFlag.PARALLEL_DIRECT_WRITES : 0) |
    flushFlag(call, handle.flags)
  );
}

/** Ends the reply with the open file at `at`. The file stays registered only if the kernel gets the reply. */
function sendHandle(call: Call, at: number, handle: OpenHandle, opened: Opened<unknown>): boolean {
  const { reply, handles, passthrough } = call.session;
  // DESTROY has overtaken this open, and nothing would release it.
  if (call.session.destroyed) throw errno("ENOTCONN");
  const flags = replyFlags(call, handle, opened);
  const backingId = passthrough && !handle.isDirectory ? passthrough.opened(handle.inode, opened) : 0;
  reply.u32(at + OPEN_OUT.open_flags, backingId === 0 ? flags : passthroughFlags(flags, opened));
  reply.u32(at + OPEN_OUT.backing_id, backingId);
  if (backingId !== 0) call.session.fileEnds.forget(handle.inode);
  const id = handles.add(handle);
  reply.u64(at + OPEN_OUT.fh, id);
  const delivered = call.send(at + OpenOut.baseSize);
  if (!delivered) closeHandle(call.session, id, handle);
  return delivered;
}

function sendOpened(call: Call, flags: number, isDirectory: boolean, result: unknown): void {
  if (typeof result !== "object" && result !== undefined)
    throw badResult("the result", "{ handle } or nothing", result);
  const opened: Opened<unknown> = result ?? NOTHING_SPECIAL;
  const handle = {
    inode: call.inode,
    value: opened.handle,
    flags,
    isDirectory,
    listing: undefined,
    sharesListing: isDirectory && call.session.keeping.listings && opened.keepCache !== false,
    flockOwner: undefined,
    capabilitiesSeen: undefined,
  };
  let delivered = false;
  try {
    delivered = sendHandle(call, 0, handle, opened);
  } finally {
    if (!delivered) releaseHandle(call.session, handle, call.caller);
  }
}

function sendCreated(call: Call, flags: number, created: Created<unknown>): void {
  const { session } = call;
  const entry = checkObject("the result's entry", checkObject("the result", created).entry);
  const handle = {
    inode: entry.inode,
    value: created.handle,
    flags,
    isDirectory: false,
    listing: undefined,
    sharesListing: false,
    flockOwner: undefined,
    capabilitiesSeen: undefined,
  };
  let delivered = false;
  try {
    const inode = session.attributes.entryOut(0, entry);
    if (typeOf(entry.mode) !== FileType.file) throw badResult("a new file's mode", "a regular file's", entry.mode);
    delivered = sendHandle(call, EntryOut.baseSize, handle, created);
    if (delivered) session.lookups.add(inode);
  } finally {
    if (!delivered)
      session.chore("RELEASE", () =>
        andThen(releaseHandle(session, handle, call.caller), () => discardEntry(session, entry)),
      );
  }
}

function newFileMode(call: Call, message: Message): ModeFields {
  return newMode(call, FileType.file | (message.u32(CREATE_IN.mode) & 0o7777), message.u32(CREATE_IN.umask));
}

function declined(call: Call, isDirectory: boolean): boolean {
  if (!call.session.keeping.declines(isDirectory)) return false;
  call.fail(Errno.ENOSYS);
  return true;
}

export const openingOperations = {
  OPEN(call, message) {
    if (declined(call, false)) return;
    const flags = flagsForHandler(call, message.u32(OPEN_IN.flags));
    const opened = call.session.handlers.open({ inode: call.inode, flags, caller: call.caller });
    call.answer(opened, (_, result) => sendOpened(call, flags, false, result));
  },

  OPENDIR(call, message) {
    if (declined(call, true)) return;
    const flags = message.u32(OPEN_IN.flags);
    const opened = call.session.handlers.opendir({ inode: call.inode, flags, caller: call.caller });
    call.answer(opened, (_, result) => sendOpened(call, flags, true, result));
  },

  CREATE(call, message) {
    const { session, inode: parent, caller } = call;
    const name = message.name(CreateIn.baseSize);
    const flags = flagsForHandler(call, message.u32(CREATE_IN.flags));
    const { mode, umask, unmaskedMode } = newFileMode(call, message);
    const created = session.handlers.create({ parent, name, flags, mode, umask, unmaskedMode, caller });
    call.answer(created, (_, result) => sendCreated(call, flags, result));
  },

  TMPFILE(call, message) {
    const { session, inode: parent, caller } = call;
    const flags = flagsForHandler(call, message.u32(CREATE_IN.flags));
    const created = session.handlers.tmpfile({ parent, flags, ...newFileMode(call, message), caller });
    call.answer(created, (_, result) => sendCreated(call, flags, result));
  },
} satisfies Record<string, Operation>;
