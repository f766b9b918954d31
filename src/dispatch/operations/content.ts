import { WriteFlag } from "../../../protocol/constants.ts";
import {
  CopyFileRangeIn,
  CopyFileRangeOut,
  FallocateIn,
  LseekIn,
  LseekOut,
  ReadIn,
  WriteIn,
  WriteOut,
} from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { OpenFlag } from "../../../protocol/open-flags.ts";
import { type Awaitable, andThen, isPromiseLike } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { ReadResult } from "../../filesystem/requests.ts";
import { type Call, type Operation, sendDone } from "../call.ts";
import type { Message } from "../message.ts";
import { badResult, checkBytes, checkCount } from "../results.ts";
import { dropPrivileges } from "./attributes.ts";
import { knownInode } from "./names.ts";

const READ_IN = offsetsOf(ReadIn);
const WRITE_IN = offsetsOf(WriteIn);
const WRITE_OUT = offsetsOf(WriteOut);
const FALLOCATE_IN = offsetsOf(FallocateIn);
const LSEEK_IN = offsetsOf(LseekIn);
const LSEEK_OUT = offsetsOf(LseekOut);
const COPY_IN = offsetsOf(CopyFileRangeIn);
const COPY_OUT = offsetsOf(CopyFileRangeOut);
const WRITE_IN_SIZE = WriteIn.baseSize;
const WRITE_OUT_SIZE = WriteOut.baseSize;

const FALLOC_KEEP_SIZE = 0x01;
const FALLOC_PUNCH_HOLE = 0x02;
const FALLOC_ZERO_RANGE = 0x10;
const SEEK_DATA = 3;
const SEEK_HOLE = 4;
/** The most that the 32-bit reply to COPY_FILE_RANGE can report, in whole pages. */
const MAX_SHORT_COPY = 0xfffff000;
/** The kernel asks for at most `max_pages` pages, which are up to 64 KiB each. */
const MAX_READ = 16 * 1024 * 1024;
/** Copying this much behind the header costs less than having the kernel gather it from another place. */
const LARGEST_COPIED = 4096;

function checkDataLength(length: number, size: number): void {
  if (length > size) throw badResult("the data's length", `at most the ${size} bytes asked for`, length);
}

function sendParts(call: Call, size: number, parts: readonly Uint8Array[]): void {
  let length = 0;
  for (const part of parts) length += checkBytes("the data", part).length;
  checkDataLength(length, size);
  call.send(0, parts);
}

function sendBytes(call: Call, size: number, data: Uint8Array): void {
  checkDataLength(data.length, size);
  if (data.length > LARGEST_COPIED) call.send(0, [data]);
  else call.send(call.session.reply.copy(data));
}

function sendData(call: Call, size: number, result: ReadResult): void {
  if (Array.isArray(result)) sendParts(call, size, result);
  else sendBytes(call, size, checkBytes("the data", result));
}

function sendWritten(call: Call, count: number): void {
  const { reply } = call.session;
  reply.u32(WRITE_OUT.size, count);
  reply.u32(WRITE_OUT.padding, 0);
  call.send(WRITE_OUT_SIZE);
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

function write(call: Call, request: RequestOf<"write">, writeFlags: number): Awaitable<unknown> {
  const written = call.session.handlers.write(request);
  return writeFlags & WriteFlag.CACHE ? writeRest(call, request, written) : written;
}

function lend(call: Call, size: number): Buffer {
  const { loans } = call.session;
  const buffer = loans.borrow(size);
  const earlier = call.onSettled;
  call.onSettled = () => {
    earlier?.();
    loans.giveBack(buffer);
  };
  return buffer.length === size ? buffer : buffer.subarray(0, size);
}

function copy(call: Call, message: Message, most: number): Awaitable<number> {
  const { session, inode, caller } = call;
  const targetInode = knownInode(call, message, COPY_IN.nodeid_out);
  const offset = message.position(COPY_IN.off_in);
  const targetOffset = message.position(COPY_IN.off_out, 1);
  const length = Math.min(message.u64(COPY_IN.len), most, Number.MAX_SAFE_INTEGER - Math.max(offset, targetOffset));
  const handle = session.handles.file(message.u64(COPY_IN.fh_in), inode).value;
  const targetHandle = session.handles.file(message.u64(COPY_IN.fh_out), targetInode).value;
  const copied = session.handlers.copyFileRange({
    inode,
    handle,
    offset,
    targetInode,
    targetHandle,
    targetOffset,
    length,
    caller,
  });
  return andThen(copied, (count) => checkCount("the count copied", count, length));
}

export const contentOperations = {
  READ(call, message) {
    const { session, inode, caller } = call;
    const handle = session.handles.file(message.u64(READ_IN.fh), inode).value;
    const offset = message.position(READ_IN.offset);
    const size = Math.min(message.u32(READ_IN.size), Number.MAX_SAFE_INTEGER - offset);
    if (size > MAX_READ)
      throw message.malformed(`a read of ${size} bytes is larger than any kernel asks for`, READ_IN.size);
    const data = session.handlers.read({ inode, handle, offset, size, allocate: () => lend(call, size), caller });
    call.answer(data, (_, result) => sendData(call, size, result));
  },

  WRITE(call, message) {
    const { session, inode, caller } = call;
    const size = message.u32(WRITE_IN.size);
    const writeFlags = message.u32(WRITE_IN.write_flags);
    const request = {
      inode,
      handle: session.handles.file(message.u64(WRITE_IN.fh), inode).value,
      offset: message.position(WRITE_IN.offset, size),
      data: message.data(WRITE_IN_SIZE, size),
      append: (message.u32(WRITE_IN.flags) & OpenFlag.O_APPEND) !== 0 && !session.agreement?.writebackCache,
      caller,
    };
    const written =
      writeFlags & WriteFlag.KILL_SUIDGID && session.setIdInodes.has(inode)
        ? andThen(dropPrivileges(call, request.handle), () => write(call, request, writeFlags))
        : write(call, request, writeFlags);
    call.answerHolding(message, written, (_, count) =>
      sendWritten(call, checkCount("the count written", count ?? size, size)),
    );
  },

  FALLOCATE(call, message) {
    const { session, inode, caller } = call;
    const mode = message.u32(FALLOCATE_IN.mode);
    if (mode & ~(FALLOC_KEEP_SIZE | FALLOC_PUNCH_HOLE | FALLOC_ZERO_RANGE)) throw errno("EOPNOTSUPP");
    const length = message.position(FALLOCATE_IN.length);
    const request = {
      inode,
      handle: session.handles.file(message.u64(FALLOCATE_IN.fh), inode).value,
      offset: message.position(FALLOCATE_IN.offset, length),
      length,
      keepSize: (mode & FALLOC_KEEP_SIZE) !== 0,
      punchHole: (mode & FALLOC_PUNCH_HOLE) !== 0,
      zeroRange: (mode & FALLOC_ZERO_RANGE) !== 0,
      caller,
    };
    call.answer(session.handlers.fallocate(request), sendDone);
  },

  LSEEK(call, message) {
    const { session, inode, caller } = call;
    const whence = message.u32(LSEEK_IN.whence);
    if (whence !== SEEK_DATA && whence !== SEEK_HOLE) throw errno("EINVAL");
    const handle = session.handles.file(message.u64(LSEEK_IN.fh), inode).value;
    const offset = message.u64(LSEEK_IN.offset);
    // Negative, or past the end of any file.
    if (offset > Number.MAX_SAFE_INTEGER) throw errno("ENXIO");
    const found = session.handlers.lseek({
      inode,
      handle,
      offset,
      find: whence === SEEK_DATA ? "data" : "hole",
      caller,
    });
    call.answer(found, (_, position) => {
      session.reply.u64(LSEEK_OUT.offset, checkCount("the offset found", position));
      call.send(LseekOut.baseSize);
    });
  },

  COPY_FILE_RANGE(call, message) {
    call.answer(copy(call, message, MAX_SHORT_COPY), sendWritten);
  },

  COPY_FILE_RANGE_64(call, message) {
    call.answer(copy(call, message, Number.MAX_SAFE_INTEGER), (_, count) => {
      call.session.reply.u64(COPY_OUT.bytes_copied, count);
      call.send(CopyFileRangeOut.baseSize);
    });
  },
} satisfies Record<string, Operation>;
