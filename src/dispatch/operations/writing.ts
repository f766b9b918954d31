import { OpenFlag } from "../../../protocol/call-flags.ts";
import { WriteFlag } from "../../../protocol/constants.ts";
import { WriteIn, WriteOut } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Awaitable, andThen, isPromiseLike } from "../../filesystem/awaitable.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { Call, Operation } from "../call.ts";
import { badResult, checkCount } from "../messages/index.ts";
import type { OpenHandle } from "../open-files/index.ts";
import { dropCapability, dropSetId } from "./set-id.ts";

const WRITE_IN = offsetsOf(WriteIn);
const WRITE_OUT = offsetsOf(WriteOut);
const WRITE_IN_SIZE = WriteIn.baseSize;
const WRITE_OUT_SIZE = WriteOut.baseSize;

/** Only a write that goes past the page cache names a lock owner. */
const DIRECT = WriteFlag.LOCKOWNER;

export function sendWritten(call: Call, count: number): boolean {
  const { reply } = call.session;
  reply.u32(WRITE_OUT.size, count);
  reply.u32(WRITE_OUT.padding, 0);
  return call.send(WRITE_OUT_SIZE);
}

/** The kernel takes any reply to a write of cached pages for the whole, so after a short count the rest must follow. */
function writeRest(call: Call, request: RequestOf<"write">, written: unknown): Awaitable<undefined> {
  for (;;) {
    if (isPromiseLike(written)) return writeRestLater(call, request, written);
    const { data, offset } = request;
    const count = checkCount("the count written", written ?? data.length, data.length);
    if (count === data.length || call.answered) return;
    if (count === 0) throw badResult("the count written", "more than 0 for cached pages", count);
    request = { ...request, offset: offset + count, data: data.subarray(count) };
    written = call.session.handlers.write(request);
  }
}

async function writeRestLater(
  call: Call,
  request: RequestOf<"write">,
  written: PromiseLike<unknown>,
): Promise<undefined> {
  return writeRest(call, request, await written);
}

/** The kernel follows a synchronous write with an fsync, but not on a `directIo` file. */
function writeAndSync(call: Call, request: RequestOf<"write">, openFlags: number): Awaitable<unknown> {
  const { handlers } = call.session;
  const { inode, handle, caller } = request;
  const dataOnly = (openFlags & OpenFlag.O_SYNC) !== OpenFlag.O_SYNC;
  return andThen(handlers.write(request), (count) =>
    andThen(handlers.fsync({ inode, handle, dataOnly, caller }), () => count),
  );
}

function write(call: Call, request: RequestOf<"write">, writeFlags: number, openFlags: number): Awaitable<unknown> {
  if (writeFlags & DIRECT && openFlags & OpenFlag.O_DSYNC) return writeAndSync(call, request, openFlags);
  const written = call.session.handlers.write(request);
  return writeFlags & WriteFlag.CACHE ? writeRest(call, request, written) : written;
}

function dropPrivileges(call: Call, file: OpenHandle, writeFlags: number): Awaitable<unknown> {
  const dropped = writeFlags & DIRECT ? dropCapability(call, file) : undefined;
  if (!(writeFlags & WriteFlag.KILL_SUIDGID)) return dropped;
  return isPromiseLike(dropped) ? dropped.then(() => dropSetId(call, file.value)) : dropSetId(call, file.value);
}

export const writingOperations = {
  WRITE(call, message) {
    const { session, inode, caller } = call;
    const size = message.u32(WRITE_IN.size);
    const writeFlags = message.u32(WRITE_IN.write_flags);
    const openFlags = message.u32(WRITE_IN.flags);
    const file = session.handles.file(message.u64(WRITE_IN.fh), inode);
    const offset = message.position(WRITE_IN.offset, size);
    const mayAppend = (openFlags & OpenFlag.O_APPEND) !== 0 && !session.agreement?.writebackCache;
    const request = {
      inode,
      handle: file.value,
      offset,
      data: message.data(WRITE_IN_SIZE, size),
      append: mayAppend && session.fileEnds.mayEndAt(inode, offset),
      caller,
    };
    const dropped = dropPrivileges(call, file, writeFlags);
    const written = isPromiseLike(dropped)
      ? dropped.then(() => write(call, request, writeFlags, openFlags))
      : write(call, request, writeFlags, openFlags);
    call.answerHolding(message, written, (_, result) => {
      const count = checkCount("the count written", result ?? size, size);
      const delivered = sendWritten(call, count);
      if (delivered && count > 0 && !(writeFlags & WriteFlag.CACHE)) session.fileEnds.reached(inode, offset + count);
    });
  },
} satisfies Record<string, Operation>;
