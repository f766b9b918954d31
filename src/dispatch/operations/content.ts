import {
  CopyFileRangeIn,
  CopyFileRangeOut,
  FallocateIn,
  LseekIn,
  LseekOut,
  ReadIn,
} from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { ReadResult } from "../../filesystem/requests.ts";
import type { Call, Operation } from "../call.ts";
import { badResult, checkBytes, checkCount, type Message } from "../messages/index.ts";
import { knownInode } from "./names.ts";
import { sendWritten } from "./writing.ts";

const READ_IN = offsetsOf(ReadIn);
const FALLOCATE_IN = offsetsOf(FallocateIn);
const LSEEK_IN = offsetsOf(LseekIn);
const LSEEK_OUT = offsetsOf(LseekOut);
const COPY_IN = offsetsOf(CopyFileRangeIn);
const COPY_OUT = offsetsOf(CopyFileRangeOut);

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

/** The kernel takes a short reply for the end of the file. */
function noteLength(call: Call, offset: number, size: number, length: number): void {
  if (length > size) throw badResult("the data's length", `at most the ${size} bytes asked for`, length);
  if (length < size) call.session.fileEnds.told(call.inode, offset + length);
}

function sendParts(call: Call, offset: number, size: number, parts: readonly Uint8Array[]): void {
  let length = 0;
  for (const part of parts) length += checkBytes("the data", part).length;
  noteLength(call, offset, size, length);
  call.send(0, parts);
}

function sendBytes(call: Call, offset: number, size: number, data: Uint8Array): void {
  noteLength(call, offset, size, data.length);
  if (data.length > LARGEST_COPIED) call.send(0, [data]);
  else call.send(call.session.reply.copy(data));
}

function sendData(call: Call, offset: number, size: number, result: ReadResult): void {
  if (Array.isArray(result)) sendParts(call, offset, size, result);
  else sendBytes(call, offset, size, checkBytes("the data", result));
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
  return andThen(copied, (count) => {
    if (checkCount("the count copied", count, length) > 0 && !call.answered)
      session.fileEnds.reached(targetInode, targetOffset + count);
    return count;
  });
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
    call.answer(data, (_, result) => sendData(call, offset, size, result));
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
    call.answer(session.handlers.fallocate(request), () => {
      if (call.send(0) && !request.keepSize) session.fileEnds.reached(inode, request.offset + length);
    });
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
