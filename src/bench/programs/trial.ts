// One program on one target, cold or warm: its runs, and the figures that they come to.
import { setTimeout as sleep } from "node:timers/promises";
import { Meter } from "../meter.ts";
import { type Ended, endedBy } from "../outcome.ts";
import { type Spread, spreadOf, sum } from "../statistics.ts";
import type { ProgramTarget } from "../targets.ts";
import { type Cache, type Effect, onlyReads, type Program } from "./program.ts";

/** Longer than the second for which most FUSE servers let the kernel keep names and attributes. */
export const PAUSE_MILLISECONDS = 1100;
const PARTLY_COLD = "cold runs start with no file contents cached, but the kernel may still know names and attributes";

export interface Timed {
  readonly status: "measured";
  readonly files: number;
  /** Of one run. */
  readonly milliseconds: Spread;
  /** For one run. Null if the server is not known, and the request figures if it does not count them. */
  readonly server: {
    readonly cpuMilliseconds: number;
    readonly requestsPerFile: number | null;
    /** Over all rounds, by name. */
    readonly requests: Readonly<Record<string, number>> | null;
  } | null;
  readonly rounds: readonly { readonly operations: number; readonly seconds: number }[];
  readonly notes: readonly string[];
}

export class ProgramTrial {
  readonly program: Program & { readonly expected: Effect };
  readonly #target: ProgramTarget;
  readonly #cache: Cache;
  /** When each of the target's directories was last used. All its trials share this. */
  readonly #lastUse: Map<string, number>;
  readonly #meter: Meter;
  readonly #rounds: { operations: number; seconds: number }[] = [];
  readonly #notes = new Set<string>();
  #ended: Ended | undefined;

  constructor(target: ProgramTarget, program: ProgramTrial["program"], cache: Cache, lastUse: Map<string, number>) {
    this.#target = target;
    this.program = program;
    this.#cache = cache;
    this.#lastUse = lastUse;
    this.#meter = new Meter(target);
  }

  /** Runs before the first round do not count. */
  beginRound(): void {
    this.#rounds.push({ operations: 0, seconds: 0 });
  }

  /** Whether the round needs another run to last `seconds`. */
  isShortOf(seconds: number): boolean {
    const round = this.#rounds.at(-1);
    return !this.#ended && (!round || round.operations === 0 || round.seconds < seconds);
  }

  /** Milliseconds until its files have rested for long enough. */
  get pauseLeft(): number {
    // A run that only reads is so short that the pause counts even then: it lets the processor's caches go cold.
    if (this.#target.isNative && !onlyReads(this.program)) return 0;
    return Math.max((this.#lastUse.get(this.program.directory) ?? 0) + PAUSE_MILLISECONDS - performance.now(), 0);
  }

  /** All targets do this before any runs, so that one pause serves them all. */
  prepare(): Promise<void> {
    return this.#attempt(async () => {
      const { workshop, forget } = this.#target;
      if (await workshop.call("prepare", this.program)) this.#noteUse();
      if (!this.#needsChilling() || forget) return;
      await workshop.call("evict", this.program);
      this.#notes.add(PARTLY_COLD);
      this.#noteUse();
    });
  }

  run(): Promise<void> {
    return this.#attempt(async () => {
      const { workshop } = this.#target;
      const round = this.#rounds.at(-1);
      if (round) {
        await this.#awaitCacheState();
        round.seconds += await this.#meter.during(() => workshop.call("run", this.program));
        round.operations++;
      } else {
        await workshop.call("run", this.program);
      }
      this.#noteUse();
      // What is left for the server to do must not slow the next target.
      if (!onlyReads(this.program)) await this.#meter.untilIdle();
    });
  }

  /** Compares the last run's result with that on a plain directory. */
  check(): Promise<void> {
    return this.#attempt(async () => {
      const [found, { expected }] = [await this.#target.workshop.call("effect", this.program), this.program];
      if (!onlyReads(this.program)) this.#noteUse();
      if (found.digest === expected.digest) return;
      const counts =
        found.lines === expected.lines ? "" : `: ${found.lines} items, where ${expected.lines} were expected`;
      throw new Error(`its result differs from that on a plain directory${counts}`);
    });
  }

  finish(): Timed | Ended {
    if (this.#ended) return this.#ended;
    const files = this.program.files ?? this.program.expected.lines;
    const runs = sum(this.#rounds.map(({ operations }) => operations));
    const { cpuSeconds, requests = null } = this.#meter;
    const requestsPerFile = requests && sum(Object.values(requests)) / runs / files;
    return {
      status: "measured",
      files,
      milliseconds: spreadOf(this.#rounds.map(({ operations, seconds }) => (1000 * seconds) / operations)),
      server: this.#target.usage ? { cpuMilliseconds: (1000 * cpuSeconds) / runs, requestsPerFile, requests } : null,
      rounds: this.#rounds,
      notes: [...this.#notes],
    };
  }

  /** A program that starts from nothing is cold as it is. */
  #needsChilling(): boolean {
    return this.#cache === "cold" && this.program.source !== undefined && this.#rounds.length > 0;
  }

  async #awaitCacheState(): Promise<void> {
    const { forget, folder } = this.#target;
    if (this.#needsChilling() && forget) {
      await forget(folder);
      await this.#meter.untilIdle();
    } else if (this.program.source !== undefined && this.pauseLeft > 0) {
      await sleep(this.pauseLeft);
    }
  }

  #noteUse(): void {
    this.#lastUse.set(this.program.directory, performance.now());
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    if (this.#ended) return;
    try {
      await work();
    } catch (error) {
      this.#ended = endedBy(error as Error, this.#rounds.length === 0);
      // A dead server is the cause of whatever its clients saw.
      await this.#target.usage?.();
      await this.#target.workshop.call("discard", this.program).catch((failure) => endedBy(failure, false));
    }
  }
}
