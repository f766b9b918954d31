import { IoctlFlag, PollFlag } from "../../../protocol/constants.ts";
import { BmapIn, BmapOut, IoctlIn, IoctlOut, PollIn, PollOut } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { errno } from "../../filesystem/errors.ts";
import type { IoctlResult } from "../../filesystem/requests.ts";
import type { Call, Operation } from "../call.ts";
import { badResult, checkBytes, checkCount, checkObject } from "../messages/index.ts";

const POLL_IN = offsetsOf(PollIn);
const POLL_OUT = offsetsOf(PollOut);
const IOCTL_IN = offsetsOf(IoctlIn);
const IOCTL_OUT = offsetsOf(IoctlOut);
const BMAP_IN = offsetsOf(BmapIn);
const BMAP_OUT = offsetsOf(BmapOut);

function sendEvents(call: Call, events: number): void {
  call.session.reply.clear(0, PollOut.baseSize);
  call.session.reply.checkedU32(POLL_OUT.revents, "the ready events", events);
  call.send(PollOut.baseSize);
}

function sendIoctl(call: Call, room: number, { result = 0, output }: IoctlResult): void {
  const { reply } = call.session;
  if (output !== undefined && checkBytes("the output", output).length > room) {
    throw badResult("the output's length", `at most ${room}`, output.length);
  }
  reply.clear(0, IoctlOut.baseSize);
  reply.u32(IOCTL_OUT.result, checkCount("the result", result, 2 ** 31 - 1));
  call.send(IoctlOut.baseSize, output && [output]);
}

function sendBlock(call: Call, block: number): void {
  call.session.reply.checkedU64(BMAP_OUT.block, "the block", block);
  call.send(BmapOut.baseSize);
}

export const controlOperations = {
  POLL(call, message) {
    const { session, inode, caller } = call;
    const handle = session.handles.get(message.u64(POLL_IN.fh), inode).value;
    const pollHandle = message.u32(POLL_IN.flags) & PollFlag.SCHEDULE_NOTIFY ? message.bigU64(POLL_IN.kh) : undefined;
    call.answer(
      session.handlers.poll({ inode, handle, events: message.u32(POLL_IN.events), pollHandle, caller }),
      sendEvents,
    );
  },

  IOCTL(call, message) {
    const { session, inode, caller } = call;
    // Only CUSE sends these, and they need the retry protocol.
    if (message.u32(IOCTL_IN.flags) & IoctlFlag.UNRESTRICTED) throw errno("ENOTTY");
    const request = {
      inode,
      handle: session.handles.get(message.u64(IOCTL_IN.fh), inode).value,
      command: message.u32(IOCTL_IN.cmd),
      argument: message.bigU64(IOCTL_IN.arg),
      input: message.data(IoctlIn.baseSize, message.u32(IOCTL_IN.in_size)),
      outputSize: message.u32(IOCTL_IN.out_size),
      caller,
    };
    call.answerHolding(message, session.handlers.ioctl(request), (_, result) =>
      sendIoctl(call, request.outputSize, checkObject("the result", result ?? {})),
    );
  },

  BMAP(call, message) {
    const block = message.position(BMAP_IN.block);
    const blockSize = message.u32(BMAP_IN.blocksize);
    call.answer(call.session.handlers.bmap({ inode: call.inode, block, blockSize, caller: call.caller }), sendBlock);
  },
} satisfies Record<string, Operation>;
