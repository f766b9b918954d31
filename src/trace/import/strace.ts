// Picks the FUSE messages out of a server's reads and writes. They are known by their content, so cloned descriptors
// and logs that start late need nothing special.

import { Opcode } from "../../../protocol/constants.ts";
import { MAX_ERRNO } from "../../../protocol/errno.ts";
import { InHeader, OutHeader, ReadIn, WriteIn } from "../../../protocol/layouts/index.ts";
import { requestInfo } from "../../../protocol/messages.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import {
  type Input,
  MAX_MESSAGE_SIZE,
  RecordKind,
  TraceDecoder,
  type TraceHeader,
  type TraceRecord,
} from "../../recording/index.ts";
import type { Line } from "./lines.ts";
import { type Descriptor, StraceCalls, type Transfer } from "./strace-calls.ts";

const IN = offsetsOf(InHeader);
const OUT = offsetsOf(OutHeader);
/** What libfuse reads of a large request before it splices the rest. */
const SPLICED_HEAD = InHeader.baseSize + WriteIn.baseSize;
const HANDLE = InHeader.baseSize + ReadIn.getOffsetOf("fh");
/** The kernel numbers requests in steps of two, and withdraws a few before they are read. */
const ID_STEP = 2;
const LEAST_SHARE_SEEN = 0.9;
const HIGHEST_NOTIFY_CODE = 63;

const CAPTURE = "strace -f -ttt -T -xx -s 2000000 -e trace=read,write,writev -o LOG SERVER";
const SPLICED =
  "data went through splice(2), which strace cannot show. Give the server -o no_splice_read,no_splice_write or, if it " +
  "does not take those, give strace -e trace=read,write,writev,pipe2 -e inject=pipe2:error=EMFILE";

/** Requests also come through a pipe, when libfuse splices them. */
function mayCarryFuse({ path }: Descriptor): boolean {
  return path === undefined || !path.startsWith("/") || /\/[fc]use(?:$|<| \(deleted\))/.test(path);
}

function counted(count: number, one: string, many: string): string {
  return `${count} ${count === 1 ? one : many}`;
}

export class StraceImport {
  /** What the trace lacks. Complete once `records` has ended. */
  readonly warnings: string[] = [];
  readonly #input: Input;
  readonly #calls = new StraceCalls();
  readonly #decoder = new TraceDecoder({ keepsWrites: false });
  readonly #devices = new Set<number>();
  /** The line of each READ that has no reply yet, by its file and then its id. */
  readonly #reads = new Map<string, Map<bigint, Line["number"]>>();
  readonly #counts = { requests: 0, replies: 0, orphans: 0, unanswered: 0, estimated: 0 };
  /** The lowest and highest request id. */
  readonly #ids = { least: Infinity, most: 0 };
  #previous = { thread: "", unique: 0n };
  #sawInit = false;
  #origin: number | undefined;
  #latest = 0;

  constructor(input: Input) {
    this.#input = input;
  }

  /** Known once the first record has come. */
  get header(): TraceHeader {
    const { startedAt, now } = this.#calls;
    const offset = Math.max(0, Math.round((this.#origin ?? 0) / 1e6));
    const timed = now !== undefined;
    return { architecture: process.arch, contents: true, timed, startedAt: startedAt && startedAt + offset };
  }

  *records(lines: Iterable<Line>): Generator<TraceRecord, void> {
    // A request whose line does not say when it came. The next line's time is the nearest known.
    let held: Transfer | undefined;
    for (const line of lines) {
      const before = this.#calls.now;
      const transfer = this.#calls.take(line);
      if (held && (transfer || this.#calls.now !== before)) {
        this.#counts.estimated += before === undefined ? 0 : 1;
        yield this.#record(RecordKind.request, held);
        held = undefined;
      }
      if (!transfer || !mayCarryFuse(transfer.descriptor)) continue;
      const kind = transfer.direction === "read" ? this.#kindOfRead(transfer) : this.#kindOfWrite(transfer);
      if (kind === undefined || !this.#isWhole(transfer)) continue;
      if (kind === RecordKind.request) this.#checkOrder(transfer);
      this.#devices.add(transfer.descriptor.number);
      if (kind === RecordKind.request && transfer.time === undefined) held = transfer;
      else yield this.#record(kind, transfer);
    }
    if (held) yield this.#record(RecordKind.request, held);
    this.#conclude();
  }

  #kindOfRead({ bytes, result, descriptor, line, state }: Transfer): number | undefined {
    if (bytes.length < IN.unique) return undefined;
    const claimed = bytes.readUInt32LE(IN.len);
    const isDevice = this.#devices.has(descriptor.number);
    const isKnown = requestInfo(bytes.readUInt32LE(IN.opcode)) !== undefined;
    if (claimed < InHeader.baseSize || !(isKnown || isDevice)) return undefined;
    if (claimed === result) return RecordKind.request;
    if (!isKnown || !isDevice || claimed > MAX_MESSAGE_SIZE) return undefined;
    if (result === SPLICED_HEAD && claimed > result && state === "whole") this.#fail(line.number, SPLICED);
    return result === undefined ? RecordKind.request : undefined;
  }

  #kindOfWrite({ bytes, descriptor, direction, line, state }: Transfer): number | undefined {
    const isDevice = this.#devices.has(descriptor.number);
    if (direction === "splice" && isDevice && this.#reads.size > 0) this.#fail(line.number, SPLICED);
    if (bytes.length < OutHeader.baseSize) return undefined;
    const claimed = bytes.readUInt32LE(OUT.len);
    const error = bytes.readInt32LE(OUT.error);
    const unique = bytes.readBigUInt64LE(OUT.unique);
    const fits = state === "whole" ? claimed === bytes.length : claimed >= bytes.length && claimed <= MAX_MESSAGE_SIZE;
    if (unique === 0n) {
      return isDevice && fits && error > 0 && error <= HIGHEST_NOTIFY_CODE ? RecordKind.notification : undefined;
    }
    const awaited = this.#decoder.waitingFor(unique) !== undefined;
    // Any two signs will do, so that a faulty reply is kept too.
    const signs = [awaited, isDevice, fits && error <= 0 && error >= -MAX_ERRNO];
    return signs.filter(Boolean).length >= 2 ? RecordKind.reply : undefined;
  }

  /** False for a last line that was cut off. */
  #isWhole({ bytes, state, line, direction }: Transfer): boolean {
    const size = bytes.readUInt32LE(IN.len);
    if (Math.max(bytes.length, direction === "read" ? size : 0) > MAX_MESSAGE_SIZE) {
      this.#fail(line.number, `a message is above the limit of ${MAX_MESSAGE_SIZE} bytes`);
    }
    if (state === "cut") {
      const enough = Math.max(2_000_000, size);
      this.#fail(line.number, `strace cut a message of ${size} bytes short. Capture again with -s ${enough}`);
    }
    if (state === "whole" && (bytes.length === size || (direction === "write" && line.ended))) return true;
    if (line.ended)
      this.#fail(line.number, "a message is damaged. Use the log as strace -o wrote it, with no line wrapped");
    this.warnings.push(`The log ends in the middle of line ${line.number}, whose message is left out.`);
    return false;
  }

  /** Logs of single threads that were joined afterwards place each request where its thread began to wait. */
  #checkOrder({ bytes, line }: Transfer): void {
    const { thread, sawUnfinished } = this.#calls;
    if (sawUnfinished || !requestInfo(bytes.readUInt32LE(IN.opcode))?.answered) return;
    const unique = bytes.readBigUInt64LE(IN.unique);
    if (unique < this.#previous.unique && thread !== this.#previous.thread) {
      this.#fail(line.number, "requests are out of order, as in joined logs. Capture again with -f, not -ff");
    }
    this.#previous = { thread, unique };
  }

  #record(kind: number, { bytes, time = this.#calls.now ?? 0, line }: Transfer): TraceRecord {
    this.#origin ??= time;
    this.#latest = Math.min(Math.max(this.#latest, Math.round(time - this.#origin)), Number.MAX_SAFE_INTEGER);
    const record = { kind, time: this.#latest, bytes, omitted: 0 };
    const event = this.#decoder.decode(record);
    this.#counts.unanswered += this.#decoder.takeUnanswered().length;
    if (event.type === "request") this.#noteRequest(bytes, line);
    if (event.type !== "reply") return record;
    this.#counts.replies++;
    if (!event.request) this.#counts.orphans++;
    const asked = event.request?.message;
    if (asked?.operation === "READ") {
      const file = `${asked.nodeid}:${asked.body.fh}`;
      this.#reads.get(file)?.delete(asked.unique);
      if (this.#reads.get(file)?.size === 0) this.#reads.delete(file);
    }
    return record;
  }

  #noteRequest(bytes: Buffer, line: Line): void {
    this.#counts.requests++;
    const opcode = bytes.readUInt32LE(IN.opcode);
    if (opcode !== Opcode.NOTIFY_REPLY) {
      const id = Number(BigInt.asUintN(48, bytes.readBigUInt64LE(IN.unique)));
      this.#ids.least = Math.min(this.#ids.least, id);
      this.#ids.most = Math.max(this.#ids.most, id);
    }
    if (opcode === Opcode.INIT || opcode === Opcode.CUSE_INIT) {
      if (this.#sawInit) this.#fail(line.number, "a second mount begins. Capture one mount in each log");
      this.#sawInit = true;
    }
    if ((opcode !== Opcode.READ && opcode !== Opcode.RELEASE) || bytes.length < HANDLE + 8) return;
    const handle = bytes.readBigUInt64LE(HANDLE);
    const file = `${bytes.readBigUInt64LE(IN.nodeid)}:${handle}`;
    const reads = this.#reads.get(file);
    if (opcode === Opcode.READ) {
      this.#reads.set(file, (reads ?? new Map()).set(bytes.readBigUInt64LE(IN.unique), line.number));
    } else if (reads && handle !== 0n && this.#counts.replies > 0) {
      // The kernel releases a file only once its reads are answered, so a reply went some other way.
      const [first = line.number] = reads.values();
      this.#fail(first, `this READ has no reply in the log: its ${SPLICED}`);
    }
  }

  #conclude(): void {
    const { requests, replies, orphans, estimated } = this.#counts;
    const unanswered = this.#counts.unanswered + this.#decoder.takeUnanswered(true).length;
    if (!this.#calls.sawCall) this.#input.fail("from line 1 on, it is neither strace output nor a trace in JSON Lines");
    if (requests === 0) {
      this.#input.fail(`it holds no FUSE request. Threads and daemons need -f, and io_uring must be off: ${CAPTURE}`);
    }
    if (replies === 0 && unanswered > 1) {
      this.#input.fail("it holds requests but no reply. Capture again with -f -e trace=read,write,writev");
    }
    const warn = (applies: boolean, warning: string) => applies && this.warnings.push(warning);
    warn(!this.#sawInit, "The log starts after INIT, so it may use inodes and handles whose origin it does not show.");
    warn(
      unanswered > 0,
      `${counted(unanswered, "request has", "requests have")} no reply. Unless the server hung or the log ends early, ` +
        `strace lacked -f, or ${SPLICED}.`,
    );
    warn(
      requests < (LEAST_SHARE_SEEN * (this.#ids.most - this.#ids.least)) / ID_STEP,
      "Gaps in the request ids suggest that some threads are missing. Capture with -f, not -ff.",
    );
    warn(orphans > 0, `${counted(orphans, "reply answers", "replies answer")} no request in the log.`);
    warn(estimated > 0, "Without strace -T the log does not say when requests came, so latencies are too low.");
  }

  #fail(line: number, problem: string): never {
    return this.#input.fail(`on line ${line}, ${problem}`);
  }
}
