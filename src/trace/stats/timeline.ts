import { addTraffic, noTraffic, type Traffic } from "./traffic.ts";

const MAX_INTERVALS = 160;

/** Traffic in equal intervals, which double in length whenever the trace outgrows them. */
export class Timeline {
  intervalNanoseconds = 1000;
  intervals: Traffic[] = [];

  /** `time` is in nanoseconds from the start of the trace. */
  add(time: number, traffic: Traffic): void {
    while (time >= this.intervalNanoseconds * MAX_INTERVALS) this.#coarsen();
    addTraffic(this.#interval(Math.floor(Math.max(0, time) / this.intervalNanoseconds)), traffic);
  }

  #interval(index: number): Traffic {
    while (this.intervals.length <= index) this.intervals.push(noTraffic());
    return this.intervals[index] as Traffic;
  }

  #coarsen(): void {
    const finer = this.intervals;
    this.intervals = [];
    this.intervalNanoseconds *= 2;
    for (const [index, traffic] of finer.entries()) addTraffic(this.#interval(index >> 1), traffic);
  }
}
