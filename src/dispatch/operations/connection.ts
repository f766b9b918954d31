import { InitFlag, KERNEL_VERSION } from "../../../protocol/constants.ts";
import {
  BatchForgetIn,
  ForgetIn,
  ForgetOne,
  InitIn,
  InitOut,
  InterruptIn,
} from "../../../protocol/layouts/connection.ts";
import { NotifyRetrieveIn } from "../../../protocol/layouts/notifications.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { andThen, attempt } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { alreadySent, type Call, type Operation, requestId, sendDone } from "../call.ts";
import { type Agreement, maxPagesFor, negotiate, type Offer } from "../connection/index.ts";
import type { Message } from "../messages/index.ts";
import { destroy, tearDown } from "./teardown.ts";

const INIT_IN = offsetsOf(InitIn);
const INIT_OUT = offsetsOf(InitOut);
const INTERRUPT_IN = offsetsOf(InterruptIn);
const FORGET_IN = offsetsOf(ForgetIn);
const FORGET_ONE = offsetsOf(ForgetOne);
const BATCH_FORGET_IN = offsetsOf(BatchForgetIn);
const RETRIEVE_IN = offsetsOf(NotifyRetrieveIn);

/**
 * The kernel stacks filesystems two deep. A mount must claim one level more than its backing files have, and only one
 * that claims a single level can lie under overlayfs. Undeclared files may be anywhere, as in a container.
 */
const stackDepthOf = ({ stackedBacking = true }: Filesystem) => (stackedBacking ? 2 : 1);

export interface InitOutcome {
  resolve(): void;
  reject(error: unknown): void;
}

function readOffer(message: Message): Offer {
  const low = BigInt(message.u32(INIT_IN.flags));
  const extended = (low & InitFlag.INIT_EXT) !== 0n && message.bodyLength >= InitIn.baseSize;
  return {
    major: message.u32(INIT_IN.major),
    minor: message.u32(INIT_IN.minor),
    maxReadahead: message.u32(INIT_IN.max_readahead),
    flags: extended ? low | (BigInt(message.u32(INIT_IN.flags2)) << 32n) : low,
  };
}

function sendAgreement(call: Call, agreement: Agreement): boolean {
  const { reply, settings, filesystem } = call.session;
  reply.clear(0, InitOut.baseSize);
  reply.u32(INIT_OUT.major, KERNEL_VERSION);
  reply.u32(INIT_OUT.minor, agreement.minor);
  reply.u32(INIT_OUT.max_readahead, agreement.maxReadahead);
  reply.u32(INIT_OUT.flags, Number(agreement.flags & 0xffffffffn));
  reply.u32(INIT_OUT.flags2, Number(agreement.flags >> 32n));
  reply.u16(INIT_OUT.max_background, settings.maxBackground);
  reply.u16(INIT_OUT.congestion_threshold, Math.ceil(settings.maxBackground * 0.75));
  reply.u32(INIT_OUT.max_write, settings.maxWrite);
  reply.u32(INIT_OUT.time_gran, 1);
  reply.u16(INIT_OUT.max_pages, maxPagesFor(settings.maxWrite));
  if (agreement.flags & InitFlag.PASSTHROUGH) reply.u32(INIT_OUT.max_stack_depth, stackDepthOf(filesystem));
  call.session.agreement = agreement;
  return call.send(InitOut.baseSize);
}

function initialise(outcome: InitOutcome): Operation {
  let started = false;
  return (call, message) => {
    if (started) throw errno("EPROTO");
    started = true;
    const { filesystem, settings, keeping } = call.session;
    const start = () => {
      const agreement = negotiate(readOffer(message), filesystem, settings, keeping);
      return andThen(call.session.initialise(agreement), () => agreement);
    };
    const succeed = (agreement: Agreement) => {
      // The teardown did not wait for this `init`, so it did not undo it either.
      if (call.session.destroyed) return destroy(call.session);
      if (sendAgreement(call, agreement)) outcome.resolve();
      else outcome.reject(errno("ENOTCONN", "the kernel did not take the reply to INIT"));
    };
    call.caller.signal.addEventListener("abort", () => {
      if (call.answered) outcome.reject(errno("ETIMEDOUT", "init took longer than requestTimeout"));
    });
    const fail = (error: unknown) => {
      call.failWith(errno("EPROTO"));
      outcome.reject(error);
    };
    call.answer(attempt(start, succeed, fail), alreadySent);
  };
}

export function connectionOperations(init: InitOutcome) {
  return {
    INIT: initialise(init),

    DESTROY(call) {
      call.answer(tearDown(call.session), sendDone);
    },

    SYNCFS(call) {
      call.answer(call.session.handlers.syncfs({ caller: call.caller }), sendDone);
    },

    INTERRUPT(call, message) {
      const target = requestId(message.u32(INTERRUPT_IN.unique), message.u32(INTERRUPT_IN.unique + 4));
      call.session.catchUp?.();
      call.session.pending.interrupt(target);
    },

    FORGET(call, message) {
      call.session.lookups.subtract(call.inode, message.u64(FORGET_IN.nlookup));
    },

    BATCH_FORGET(call, message) {
      const end = BatchForgetIn.baseSize + message.u32(BATCH_FORGET_IN.count) * ForgetOne.baseSize;
      message.expect(end);
      for (let at = BatchForgetIn.baseSize; at < end; at += ForgetOne.baseSize) {
        call.session.lookups.subtract(message.u64(at + FORGET_ONE.nodeid), message.u64(at + FORGET_ONE.nlookup));
      }
    },

    NOTIFY_REPLY(call, message) {
      const data = message.data(NotifyRetrieveIn.baseSize, message.u32(RETRIEVE_IN.size));
      call.session.notifier.retrieved(BigInt(call.id), data);
    },
  } satisfies Record<string, Operation>;
}
