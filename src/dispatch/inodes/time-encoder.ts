import type { Time } from "../../filesystem/attributes.ts";
import { badResult } from "../messages/index.ts";

const BILLION = 1e9;
const BIG_BILLION = BigInt(BILLION);
const TWO_TO_32 = 2 ** 32;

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
    if (typeof time === "bigint") this.#splitNanoseconds(time);
    else this.#splitMilliseconds(time);
    this.#last = time;
  }

  #splitMilliseconds(time: Date | number): void {
    const milliseconds = typeof time === "number" ? time : time.getTime?.();
    if (!(Math.abs(milliseconds) <= Number.MAX_SAFE_INTEGER)) {
      throw badResult("a time", "a Date, a number of milliseconds or a bigint of nanoseconds", time);
    }
    const seconds = Math.floor(milliseconds / 1000);
    this.#secondsLow = seconds | 0;
    this.#secondsHigh = Math.floor(seconds / TWO_TO_32) | 0;
    this.#nanoseconds = Math.min(Math.round((milliseconds - seconds * 1000) * 1e6), BILLION - 1) | 0;
  }

  #splitNanoseconds(time: bigint): void {
    const remainder = ((time % BIG_BILLION) + BIG_BILLION) % BIG_BILLION;
    const seconds = (time - remainder) / BIG_BILLION;
    if (BigInt.asIntN(64, seconds) !== seconds) throw badResult("a time", "within 2^63 seconds of 1970", time);
    this.#secondsLow = Number(BigInt.asIntN(32, seconds));
    this.#secondsHigh = Number(seconds >> 32n);
    this.#nanoseconds = Number(remainder);
  }
}
