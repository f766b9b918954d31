import type { Time } from "../../filesystem/attributes.ts";
import { badResult } from "../messages/index.ts";

const BILLION = 1e9;
const TWO_TO_32 = 2 ** 32;

const wide = new BigInt64Array(1);
const wideHalves = new Int32Array(wide.buffer);

/** Splits times into signed 64-bit seconds and nanoseconds. It remembers the last, since the next is often the same. */
export class TimeEncoder {
  #last: Time = 0n;
  #secondsLow = 0;
  #secondsHigh = 0;
  #nanoseconds = 0;

  write(view: DataView, secondsAt: number, nanosecondsAt: number, time: Time): void {
    // A Date can be changed in place.
    if (time !== this.#last || typeof time === "object") this.#split(time);
    view.setInt32(secondsAt, this.#secondsLow, true);
    view.setInt32(secondsAt + 4, this.#secondsHigh, true);
    view.setInt32(nanosecondsAt, this.#nanoseconds, true);
  }

  #split(time: Time): void {
    if (typeof time !== "bigint") this.#splitMilliseconds(time);
    else if (BigInt.asIntN(64, time) === time) this.#splitNanoseconds(time);
    else this.#splitDistant(time);
    this.#last = time;
  }

  #splitMilliseconds(time: Date | number): void {
    const milliseconds = typeof time === "number" ? time : time.getTime?.();
    if (!(Math.abs(milliseconds) <= Number.MAX_SAFE_INTEGER)) {
      throw badResult("a time", "a Date, a number of milliseconds or a bigint of nanoseconds", time);
    }
    const seconds = Math.floor(milliseconds / 1000);
    this.#set(seconds, Math.min(Math.round((milliseconds - seconds * 1000) * 1e6), BILLION - 1));
  }

  /** Dividing a bigint allocates. The quotient in floating point is off by one at most, and the low word is exact. */
  #splitNanoseconds(time: bigint): void {
    wide[0] = time;
    const low = wideHalves[0] ?? 0;
    const estimate = Math.floor(((wideHalves[1] ?? 0) * TWO_TO_32 + (low >>> 0)) / BILLION);
    const remainder = (low - Math.imul(estimate, BILLION)) | 0;
    const carry = remainder < 0 ? -1 : remainder >= BILLION ? 1 : 0;
    this.#set(estimate + carry, remainder - carry * BILLION);
  }

  /** Times before 1677 or after 2262. */
  #splitDistant(time: bigint): void {
    const billion = BigInt(BILLION);
    const remainder = ((time % billion) + billion) % billion;
    const seconds = (time - remainder) / billion;
    if (BigInt.asIntN(64, seconds) !== seconds) throw badResult("a time", "within 2^63 seconds of 1970", time);
    this.#secondsLow = Number(BigInt.asIntN(32, seconds));
    this.#secondsHigh = Number(seconds >> 32n);
    this.#nanoseconds = Number(remainder);
  }

  #set(seconds: number, nanoseconds: number): void {
    this.#secondsLow = seconds | 0;
    this.#secondsHigh = Math.floor(seconds / TWO_TO_32) | 0;
    this.#nanoseconds = nanoseconds | 0;
  }
}
