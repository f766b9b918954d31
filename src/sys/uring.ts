// One io_uring instance with 128-byte submissions, for use by a single thread.
import { closeSync } from "node:fs";
import { Struct } from "typed-struct";
import { offsetsOf } from "../../protocol/offsets.ts";
import { check, newEventCounter } from "./descriptors.ts";
import { addressOf } from "./io.ts";
import { type Mapping, mapShared, unmap } from "./memory.ts";
import { bind, unbound } from "./native.ts";

const SubmissionOffsets = new Struct("io_sqring_offsets")
  .UInt32LE("head")
  .UInt32LE("tail")
  .UInt32LE("ring_mask")
  .UInt32LE("ring_entries")
  .UInt32LE("flags")
  .UInt32LE("dropped")
  .UInt32LE("array")
  .Buffer("reserved", 12)
  .compile();

const CompletionOffsets = new Struct("io_cqring_offsets")
  .UInt32LE("head")
  .UInt32LE("tail")
  .UInt32LE("ring_mask")
  .UInt32LE("ring_entries")
  .UInt32LE("overflow")
  .UInt32LE("cqes")
  .UInt32LE("flags")
  .Buffer("reserved", 12)
  .compile();

const Parameters = new Struct("io_uring_params")
  .UInt32LE("sq_entries")
  .UInt32LE("cq_entries")
  .UInt32LE("flags")
  .Buffer("unused", 28)
  .Struct("sq_off", SubmissionOffsets)
  .Struct("cq_off", CompletionOffsets)
  .compile();

/** The form that IORING_OP_URING_CMD gives a submission. */
const Submission = new Struct("io_uring_sqe")
  .UInt8("opcode")
  .UInt8("flags")
  .UInt16LE("ioprio")
  .Int32LE("fd")
  .UInt32LE("cmd_op")
  .UInt32LE("padding")
  .BigUInt64LE("addr")
  .UInt32LE("len")
  .UInt32LE("uring_cmd_flags")
  .BigUInt64LE("user_data")
  .Buffer("unused", 8)
  .Buffer("cmd", 80)
  .compile();

const Completion = new Struct("io_uring_cqe").BigUInt64LE("user_data").Int32LE("res").UInt32LE("flags").compile();

const SQE = offsetsOf(Submission);
const SQE_SIZE = Submission.baseSize;
const CQE = offsetsOf(Completion);
const CQE_WORDS = Completion.baseSize >> 2;

// The numbers are the same on x86-64 and arm64.
const SYS_SETUP = 425;
const SYS_ENTER = 426;
const SYS_REGISTER = 427;
const Setup = {
  CQSIZE: 1 << 3,
  SUBMIT_ALL: 1 << 7,
  COOP_TASKRUN: 1 << 8,
  TASKRUN_FLAG: 1 << 9,
  SQE128: 1 << 10,
  NO_SQARRAY: 1 << 16,
};
const ENTER_GETEVENTS = 1;
const REGISTER_EVENTFD = 4;
const OFFSET_OF_SUBMISSIONS = 0x10000000;
const OP_TIMEOUT = 11;
const OP_URING_CMD = 46;
const SQ_CQ_OVERFLOW = 2;
const SQ_TASKRUN = 4;
const CQ_EVENTFD_DISABLED = 1;

const SUBMISSIONS = 128;
const COMPLETIONS = 1024;
const ALARM_TAG = -1;

type Six = [number, number, number, number, number, number];
/** None of the three calls reads a sixth argument when its fifth is 0. */
const SYSCALL = "long syscall(long, long, long, long, long, long)";
const call = bind<Six>(SYSCALL);
let enter: ((...values: Six) => number) | undefined;

const addressNumber = (bytes: Uint8Array) => Number(addressOf(bytes));

export class Ring {
  /** Becomes readable when a completion arrives while `signalling` is on. */
  readonly events: number;
  /** The submissions. `command` returns where in it a command's own fields go. */
  readonly submissions: DataView;
  readonly #fd: number;
  readonly #mappings: Mapping[] = [];
  readonly #words: Int32Array;
  readonly #at: Readonly<Record<"sqHead" | "sqTail" | "sqFlags" | "cqHead" | "cqTail" | "cqFlags" | "cqes", number>>;
  readonly #timeout = new BigInt64Array(new ArrayBuffer(16));
  readonly #timeoutAddress: number;
  #alarmIsSet = false;
  #tail = 0;

  /** @throws an errno error where io_uring is missing or forbidden. */
  constructor(waitMilliseconds: number) {
    const parameters = new Parameters();
    parameters.flags = Object.values(Setup).reduce((all, flag) => all | flag);
    parameters.cq_entries = COMPLETIONS;
    this.#fd = check(
      call(SYS_SETUP, SUBMISSIONS, addressNumber(Parameters.raw(parameters)), 0, 0, 0),
      "io_uring_setup",
    );
    this.events = -1;
    try {
      const { sq_off: sq, cq_off: cq } = parameters;
      this.#words = new Int32Array(this.#map(0, cq.cqes + COMPLETIONS * Completion.baseSize));
      this.submissions = new DataView(this.#map(OFFSET_OF_SUBMISSIONS, SUBMISSIONS * Submission.baseSize));
      this.#at = {
        sqHead: sq.head >> 2,
        sqTail: sq.tail >> 2,
        sqFlags: sq.flags >> 2,
        cqHead: cq.head >> 2,
        cqTail: cq.tail >> 2,
        cqFlags: cq.flags >> 2,
        cqes: cq.cqes >> 2,
      };
      this.events = newEventCounter();
      const registered = Buffer.alloc(4);
      registered.writeInt32LE(this.events);
      check(call(SYS_REGISTER, this.#fd, REGISTER_EVENTFD, addressNumber(registered), 1, 0), "io_uring_register");
    } catch (error) {
      this.close();
      throw error;
    }
    this.#timeout[1] = BigInt(waitMilliseconds * 1e6);
    this.#timeoutAddress = addressNumber(new Uint8Array(this.#timeout.buffer));
  }

  /** The commands that the kernel has not taken yet. */
  get unsubmitted(): number {
    // Only this thread's own calls move the head.
    return (this.#tail - (this.#words[this.#at.sqHead] ?? 0)) | 0;
  }

  set signalling(on: boolean) {
    Atomics.store(this.#words, this.#at.cqFlags, on ? 0 : CQ_EVENTFD_DISABLED);
  }

  /** Adds a command for a device, to go with the next `submit`. Its completion will carry `tag`, which is 0 or more. */
  command(fd: number, operation: number, address: number, length: number, tag: number): number {
    return this.#add(OP_URING_CMD, fd, operation, address, length, tag) + SQE.cmd;
  }

  /** Hands the commands to the kernel. A failure leaves them in the queue, for the next call. */
  submit(): void {
    this.#enter(0);
  }

  /**
   * As `submit`, and then sleeps until a completion comes, for the ring's waiting time at most. One alarm serves every
   * wait until it rings: a timeout on each would set the CPU's timer twice a request, which is slow in a virtual machine.
   */
  submitAndWait(): void {
    if (!this.#alarmIsSet) this.#add(OP_TIMEOUT, -1, 0, this.#timeoutAddress, 1, ALARM_TAG);
    this.#alarmIsSet = true;
    this.#enter(1);
  }

  /** Whether the kernel has completions to make, which it does in this thread's next call. */
  get hasWork(): boolean {
    return (Atomics.load(this.#words, this.#at.sqFlags) & SQ_TASKRUN) !== 0;
  }

  get hasCompletions(): boolean {
    if (this.#skipAlarm()) return true;
    if (((this.#words[this.#at.sqFlags] ?? 0) & SQ_CQ_OVERFLOW) === 0) return false;
    this.submit();
    return this.#skipAlarm();
  }

  /** Removes the oldest completion, which must be there, and passes on its tag and result. */
  takeCompletion(use: (tag: number, result: number) => void): void {
    const tag = this.#oldest(CQE.user_data);
    const result = this.#oldest(CQE.res);
    Atomics.add(this.#words, this.#at.cqHead, 1);
    use(tag, result);
  }

  /** Cancels what is outstanding. No other member may be used afterwards. */
  close(): void {
    for (const mapping of this.#mappings) unmap(mapping);
    if (this.events >= 0) closeSync(this.events);
    closeSync(this.#fd);
  }

  #add(opcode: number, fd: number, operation: number, address: number, length: number, tag: number): number {
    while (this.unsubmitted === SUBMISSIONS) this.submit();
    const view = this.submissions;
    const at = (this.#tail & (SUBMISSIONS - 1)) * SQE_SIZE;
    this.#tail = (this.#tail + 1) | 0;
    view.setUint8(at + SQE.opcode, opcode);
    view.setInt32(at + SQE.fd, fd, true);
    view.setUint32(at + SQE.cmd_op, operation, true);
    view.setUint32(at + SQE.addr, address, true);
    view.setUint32(at + SQE.addr + 4, address / 2 ** 32, true);
    view.setUint32(at + SQE.len, length, true);
    view.setInt32(at + SQE.user_data, tag, true);
    // Newer kernels refuse a timeout with anything here, where an earlier command may have had its own fields.
    view.setFloat64(at + SQE.cmd, 0);
    view.setFloat64(at + SQE.cmd + 8, 0);
    return at;
  }

  #enter(completions: number): void {
    Atomics.store(this.#words, this.#at.sqTail, this.#tail);
    enter ??= unbound(SYSCALL);
    enter(SYS_ENTER, this.#fd, this.unsubmitted, completions, ENTER_GETEVENTS, 0);
  }

  /** Drops the alarm's completion if it is the oldest. Returns whether another is there. */
  #skipAlarm(): boolean {
    const words = this.#words;
    while (words[this.#at.cqHead] !== Atomics.load(words, this.#at.cqTail)) {
      if (this.#oldest(CQE.user_data) !== ALARM_TAG) return true;
      this.#alarmIsSet = false;
      Atomics.add(words, this.#at.cqHead, 1);
    }
    return false;
  }

  /** A 32-bit field of the oldest completion. */
  #oldest(offset: number): number {
    const index = (this.#words[this.#at.cqHead] ?? 0) & (COMPLETIONS - 1);
    return this.#words[this.#at.cqes + index * CQE_WORDS + (offset >> 2)] ?? 0;
  }

  #map(offset: number, length: number): ArrayBuffer {
    const mapping = mapShared(this.#fd, offset, length);
    this.#mappings.push(mapping);
    return mapping.buffer;
  }
}
