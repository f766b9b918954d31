// Finds the reads and writes in strace's output. Knows nothing of FUSE.
import type { Line } from "./lines.ts";
import { type Strings, stringsIn } from "./strace-strings.ts";

const PID = /^ *(?:\[pid +(\d+)(?:<[^>]*>)?\] |(\d{1,7})(?:<[^>]*>)?\s)?\s*/.source;
const TIME = /(?:(?:(\d\d):(\d\d):)?(\d{1,10})(?:\.(\d{1,9}))? +)?/.source;
/** What -r adds beside -t, then what -n and -i add. */
const EXTRAS = /(?:\(\+ *[\d.]+\) )?(?:\[[ \w?]+\] ){0,2}/.source;
const EVENT = /(?:(\w+)\(|<\.\.\. (\w+) resumed> ?|\+\+\+ |--- )/.source;
const PREFIX = new RegExp(PID + TIME + EXTRAS + EVENT);
const MAX_PREFIX_LENGTH = 200;
const DESCRIPTOR = /^(\d+)(?:<(.{0,20000}?)>(?:\(deleted\))?)?,/;
const SPLICE_TARGET = /^[^,]*, [^,]*, /;
const RESULT = /\) += (-?\d+|\?)/;
const DURATION = /<(\d+\.\d+)>\s*$/;
/** On stderr, strace says this even in the middle of a line. */
const NOTICE = /strace: Process \d+ (?:at|de)tached(?: with \d+ threads)?$/;
const SECONDS_IN_DAY = 86_400;
/** A count of seconds is a date from here up, and below it a gap, as -r prints. */
const EARLIEST_DATE = 1e8;

export interface Descriptor {
  readonly number: number;
  /** As -y shows it. */
  readonly path: string | undefined;
}

export interface Transfer extends Strings {
  readonly direction: "read" | "write" | "splice";
  readonly descriptor: Descriptor;
  readonly line: Line;
  /** What a read returned, if the log says. */
  readonly result: number | undefined;
  /** Nanoseconds since the first line: when a write began or a read ended. Undefined if the log does not say. */
  readonly time: number | undefined;
}

function descriptorAt(text: string): [Descriptor, string] | undefined {
  const [whole, number, path] = DESCRIPTOR.exec(text) ?? [];
  if (whole === undefined) return undefined;
  return [{ number: Number(number), path: path && stringsIn(`"${path}"`).bytes.toString() }, text.slice(whole.length)];
}

/** Takes the lines of one log, in order. A write counts when it starts, since its effects may show before its end. */
export class StraceCalls {
  /** Nanoseconds from the first timestamp to the latest. */
  now: number | undefined;
  /** The first timestamp in milliseconds since 1970, or 0 if it has no date. */
  startedAt = 0;
  sawCall = false;
  /** Whether any call was split over two lines, as happens all the time when -f follows several threads. */
  sawUnfinished = false;
  /** Of the latest line. Empty if it has no pid. */
  thread = "";
  /** What each thread is blocked on. */
  readonly #reading = new Map<string, Descriptor>();
  /** The thread whose line was broken by other output on stderr. */
  #interrupted: string | undefined;
  #origin: number | undefined;
  #days = 0;

  take(line: Line): Transfer | undefined {
    const notice = NOTICE.exec(line.text.slice(-MAX_PREFIX_LENGTH));
    const text = notice ? line.text.slice(0, -notice[0].length) : line.text;
    const match = PREFIX.exec(text.slice(0, MAX_PREFIX_LENGTH));
    if (!match) {
      const continues = this.#interrupted !== undefined && /^(?:"|\[\{)/.test(text);
      return continues ? this.#read(this.#interrupted ?? "", text, line, false) : undefined;
    }
    const [prefix, bracketed, bare, hours, minutes, seconds, fraction = "", started, resumed] = match;
    const thread = bracketed ?? bare ?? "";
    if (seconds !== undefined) this.#tick(hours, minutes, Number(seconds), Number(fraction.padEnd(9, "0")));
    this.#interrupted = undefined;
    this.sawCall ||= started !== undefined;
    this.sawUnfinished ||= resumed !== undefined || text.endsWith("<unfinished ...>");
    this.thread = thread;
    const tail = text.slice(prefix.length);
    if (resumed === "read" || resumed === "readv") return this.#read(thread, tail, line, true);
    const direction = started?.replace(/v$/, "");
    if (direction !== "read" && direction !== "write" && direction !== "splice") return undefined;
    const [descriptor, rest = ""] = descriptorAt(direction === "splice" ? tail.replace(SPLICE_TARGET, "") : tail) ?? [];
    if (!descriptor) return undefined;
    if (direction !== "read")
      return { ...stringsIn(rest), direction, descriptor, line, result: undefined, time: this.now };
    this.#reading.set(thread, descriptor);
    return this.#read(thread, rest, line, false);
  }

  #read(thread: string, text: string, line: Line, resumed: boolean): Transfer | undefined {
    // On stderr, lines have no pid while there is only one thread.
    const key = this.#reading.has(thread) ? thread : thread === "" ? [...this.#reading.keys()].at(-1) : "";
    const descriptor = key === undefined ? undefined : this.#reading.get(key);
    if (key === undefined || !descriptor) return undefined;
    const strings = stringsIn(text);
    const result = RESULT.exec(strings.rest)?.[1];
    if (result === undefined && strings.bytes.length === 0) {
      this.#interrupted = key;
      return undefined;
    }
    this.#reading.delete(key);
    this.#interrupted = undefined;
    // A line's timestamp is from before the read began to wait.
    const duration = resumed ? 0 : DURATION.exec(strings.rest.slice(-MAX_PREFIX_LENGTH))?.[1];
    const time = this.now === undefined || duration === undefined ? undefined : this.now + Number(duration) * 1e9;
    return { ...strings, direction: "read", descriptor, line, result: result ? Number(result) : undefined, time };
  }

  #tick(hours: string | undefined, minutes: string | undefined, seconds: number, nanoseconds: number): void {
    if (hours === undefined && seconds < EARLIEST_DATE) {
      this.now = (this.now ?? 0) + seconds * 1e9 + nanoseconds;
      return;
    }
    const whole = Number(hours ?? 0) * 3600 + Number(minutes ?? 0) * 60 + seconds;
    if (this.#origin === undefined && hours === undefined) this.startedAt = whole * 1000;
    this.#origin ??= whole;
    const elapsed = whole - this.#origin;
    const passedMidnight = elapsed + (this.#days + 0.5) * SECONDS_IN_DAY < (this.now ?? 0) / 1e9;
    if (hours !== undefined && passedMidnight) this.#days++;
    this.now = (elapsed + this.#days * SECONDS_IN_DAY) * 1e9 + nanoseconds;
  }
}
