// Decides whether a live reply means what the recorded one does.

import { Opcode } from "../../../protocol/constants.ts";
import { Errno, errnoName } from "../../../protocol/errno.ts";
import { Attr, AttrOut, Statx, StatxOut } from "../../../protocol/layouts/attributes.ts";
import { EntryOut } from "../../../protocol/layouts/directories.ts";
import { decodeName, quote } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import type { Node } from "./nodes.ts";
import type { Aspect, Settings } from "./options.ts";
import type { Finding, Tally } from "./result.ts";
import type { Change, Schedule } from "./schedule.ts";
import { byOpcode, type Step } from "./step.ts";
import { errorOf, fieldsAt, type Id, idAt, REPLY, u32 } from "./wire.ts";

/** Where a reply holds the attributes that are compared. */
export interface AttributeFields {
  readonly size: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev?: number;
}

export const ENTRY = fieldsAt(REPLY, EntryOut);
export const IN_ENTRY: AttributeFields = fieldsAt(ENTRY.attr, Attr);
export const IN_ATTR_OUT: AttributeFields = fieldsAt(fieldsAt(REPLY, AttrOut).attr, Attr);
export const IN_STATX_OUT: AttributeFields = fieldsAt(fieldsAt(REPLY, StatxOut).stat, Statx);

/** The inode whose attributes are compared, where that is not the request's own. */
export interface Subject {
  readonly nodeid: Id;
  readonly entry?: string | undefined;
}

const ASKS_FOR_LOCK = byOpcode({ GETLK: true, SETLK: true, SETLKW: true });
/** On each side of a difference. */
const SHOWN_TEXT_BYTES = 24;
const SHOWN_BYTES = 8;

export const errorText = (error: number) => (error === 0 ? "success" : (errnoName(error) ?? `errno ${error}`));
const octal = (mode: number) => `0${(mode & 0o7777).toString(8).padStart(3, "0")}`;

export function typeText(type: number): string {
  return Object.entries(FileType).find(([, bits]) => bits === type)?.[0] ?? `type ${type.toString(8)}`;
}

export class Judge {
  readonly findings: Finding[] = [];
  readonly #compare: Settings["compare"];
  readonly #tally: Tally;
  readonly #schedule: Schedule;

  constructor({ compare }: Settings, tally: Tally, schedule: Schedule) {
    this.#compare = compare;
    this.#tally = tally;
    this.#schedule = schedule;
  }

  wants(aspect: Aspect): boolean {
    return this.#compare[aspect] === true;
  }

  excuse(step: Step, reason: string): void {
    if (!step.judged) this.#tally.notCompared.add(step.name, reason);
    step.judged = true;
  }

  /** Notes that a part of the reply is not compared. The rest still is. */
  note(step: Step, reason: string): void {
    this.#tally.notCompared.add(step.name, reason);
  }

  differ(step: Step, aspect: Aspect, expected: unknown, actual: unknown, subject?: Subject): void {
    if (step.judged) return;
    if (!this.wants(aspect) || this.#compare[step.name] === false) {
      this.note(step, `${aspect} differed, and is ignored`);
    } else if (this.#schedule.rivalsOf(step).some((rival) => couldDecide(rival, step, aspect, subject))) {
      this.note(step, `${aspect} differed, but depends on the order of concurrent requests`);
    } else {
      step.judged = true;
      const { arrived: index, name: operation } = step;
      const texts = { expected: String(expected), actual: String(actual) };
      this.findings.push({ index, operation, aspect, ...texts, entry: subject?.entry });
    }
  }

  /** Compares the errnos. Returns the recorded reply if both sides succeeded. */
  outcome(step: Step, actual: number, expected = step.reply && errorOf(step.reply)): Buffer | undefined {
    if (expected === actual) return actual === 0 ? step.reply : undefined;
    // A lock that the recording waited for in vain must not be granted. Anything else may simply be quicker.
    const outran = expected === Errno.EINTR && actual === 0 && step.opcode !== Opcode.SETLKW;
    if (expected === undefined) this.excuse(step, "the trace holds no reply");
    else if (step.interruptedAt !== undefined && (outran || actual === Errno.EINTR))
      this.excuse(step, "only one side finished before the interrupt");
    else this.differ(step, "errno", errorText(expected), errorText(actual));
    return undefined;
  }

  attributes(
    step: Step,
    node: Node,
    recorded: Buffer,
    at: AttributeFields,
    live: Buffer,
    liveAt: AttributeFields,
    subject?: Subject,
  ): void {
    const mode = u32(recorded, at.mode);
    const liveMode = u32(live, liveAt.mode);
    const type = typeOf(mode);
    if (type !== typeOf(liveMode)) {
      this.differ(step, "type", typeText(type), typeText(typeOf(liveMode)), subject);
      return;
    }
    const isDevice = type === FileType.characterDevice || type === FileType.blockDevice;
    if (isDevice && at.rdev && liveAt.rdev && u32(recorded, at.rdev) !== u32(live, liveAt.rdev)) {
      this.differ(step, "type", `device ${u32(recorded, at.rdev)}`, `device ${u32(live, liveAt.rdev)}`, subject);
    }
    const strict = this.#compare.directories === true;
    if ((mode ^ liveMode) & 0o7777 && type !== FileType.symlink) {
      if (node.modeKnown || strict) this.differ(step, "mode", octal(mode), octal(liveMode), subject);
      else this.note(step, "the root's mode dates from before the trace");
    }
    if (type !== FileType.directory || strict) {
      const size = idAt(recorded, at.size);
      const liveSize = idAt(live, liveAt.size);
      if (size !== liveSize) this.content(step, node, "size", size, liveSize, subject);
      const nlink = u32(recorded, at.nlink);
      const liveNlink = u32(live, liveAt.nlink);
      if (nlink !== liveNlink) this.differ(step, "nlink", nlink, liveNlink, subject);
    }
    if (this.#compare.owner) {
      const owner = `${u32(recorded, at.uid)}:${u32(recorded, at.gid)}`;
      const liveOwner = `${u32(live, liveAt.uid)}:${u32(live, liveAt.gid)}`;
      if (owner !== liveOwner) this.differ(step, "owner", owner, liveOwner, subject);
    }
  }

  /** As `differ`, for what depends on a file's content. */
  content(step: Step, node: Node, aspect: Aspect, expected: unknown, actual: unknown, subject?: Subject): void {
    if (node.bypassed) this.note(step, "the file was written by passthrough, which no trace holds");
    else this.differ(step, aspect, expected, actual, subject);
  }
}

/** The text on both sides of an offset, in brackets, or nothing if the bytes there are not text. */
function textAround(bytes: Buffer, at: number): string {
  const isInCharacter = (offset: number) => ((bytes[offset] ?? 0) & 0xc0) === 0x80;
  let start = Math.max(0, at - SHOWN_TEXT_BYTES);
  let end = Math.min(bytes.length, at + SHOWN_TEXT_BYTES);
  while (start < at && isInCharacter(start)) start++;
  while (end > at && isInCharacter(end)) end--;
  const text = decodeName(bytes.subarray(start, end));
  if (text === "" || /(?![\t\n\r])[\p{Cc}\p{Cs}]/u.test(text)) return "";
  return ` (in ${start > 0 ? "..." : ""}${quote(text)}${end < bytes.length ? "..." : ""})`;
}

/** Where two different runs of bytes part, as expected and actual. `base` is the offset of their start. */
export function describeBytes(expected: Buffer, actual: Buffer, base = 0): [string, string] {
  let at = 0;
  while (at < expected.length && expected[at] === actual[at]) at++;
  const describe = (bytes: Buffer) => {
    const shown = Array.from(bytes.subarray(at, at + SHOWN_BYTES), (byte) => byte.toString(16).padStart(2, "0"));
    return `${shown.join(" ") || "the end"} at byte ${base + at}${textAround(bytes, at)}`;
  };
  return [describe(expected), describe(actual)];
}

/** Whether the step's result may depend on its running before or after the rival. */
function couldDecide(rival: Change, step: Step, aspect: Aspect, subject: Subject | undefined): boolean {
  const touches = (nodeid: Id) => rival.nodeid === nodeid || rival.secondNodeid === nodeid;
  if (rival.effect === "locks") return ASKS_FOR_LOCK[step.opcode] === true && touches(step.nodeid);
  // A request to remove a name does not say which inode loses a link.
  if (rival.effect === "names") return aspect === "nlink" || (!step.writes && touches(step.nodeid));
  return !ASKS_FOR_LOCK[step.opcode] && !(step.writes && aspect === "errno") && touches(subject?.nodeid ?? step.nodeid);
}
