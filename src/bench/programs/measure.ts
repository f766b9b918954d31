// Every program on every target, in interleaved rounds.
import { type Ended, ratioOf } from "../outcome.ts";
import type { Spread } from "../statistics.ts";
import type { ProgramTarget } from "../targets.ts";
import { type Cache, onlyReads, type Program, type Rehearsed } from "./program.ts";
import { ProgramTrial, type Timed } from "./trial.ts";

export interface Pace {
  readonly rounds: number;
  /** A round repeats a program until its runs add up to this. */
  readonly seconds: number;
}

export type ProgramResult = (Timed | Ended) & {
  readonly workload: string;
  readonly title: string;
  /** Null for a program that could not run at all. */
  readonly cache: Cache | null;
  /** Its place among the targets. */
  readonly target: number;
  /** Its speed over the first target's, round by round. */
  readonly ratio?: Spread | undefined;
};

export interface Watcher {
  /** Default: every program runs on every target. */
  includes?(target: number, program: Program, cache: Cache): boolean;
  onProgress(fraction: number, title: string): void;
}

interface Row {
  readonly program: Program;
  readonly cache: Cache;
  /** By target. */
  readonly trials: ReadonlyMap<number, ProgramTrial>;
}

function cachesOf(program: Program): Cache[] {
  if (onlyReads(program)) return ["cold", "warm"];
  return [program.source === undefined ? "cold" : "warm"];
}

/** Runs each trial that is short of `seconds` once. Who comes first changes, as that one meets an idle machine. */
async function pass(rows: readonly Row[], seconds: number, turn: number, onRow: (row: Row) => void): Promise<void> {
  for (const row of rows) {
    const due = [...row.trials.values()].filter((trial) => trial.isShortOf(seconds));
    due.push(...due.splice(0, turn % (due.length || 1)));
    if (due.length > 0) onRow(row);
    for (const trial of due) await trial.prepare();
    for (const trial of due) await trial.run();
  }
}

export async function measurePrograms(
  targets: readonly ProgramTarget[],
  programs: readonly Rehearsed[],
  { rounds, seconds }: Pace,
  { includes = () => true, onProgress }: Watcher,
): Promise<ProgramResult[]> {
  const places = targets.map((target, id) => ({ target, id, lastUse: new Map<string, number>() }));
  const rows: Row[] = programs
    .filter((program) => "expected" in program)
    .flatMap((program) =>
      cachesOf(program).map((cache) => {
        const trials = places
          .filter(({ id }) => includes(id, program, cache))
          .map(({ target, id, lastUse }) => [id, new ProgramTrial(target, program, cache, lastUse)] as const);
        return { program, cache, trials: new Map(trials) };
      }),
    );
  // A cold run empties the cache for all programs, so the warm ones have a stretch to themselves.
  const reading = (cache: Cache) => rows.filter((row) => onlyReads(row.program) && row.cache === cache);
  const stretches = [rows.filter(({ program }) => !onlyReads(program)), reading("cold"), reading("warm")];
  let turn = 0;
  for (const [done, stretch] of stretches.entries()) {
    const trials = stretch.flatMap((row) => [...row.trials.values()]);
    for (let round = 0; round <= rounds; round++) {
      const onRow = ({ program, cache }: Row) =>
        onProgress((done + round / (rounds + 1)) / stretches.length, `${program.title}, ${cache}`);
      if (round === 0) await pass(stretch, seconds, turn++, onRow);
      else {
        for (const trial of trials) trial.beginRound();
        while (trials.some((trial) => trial.isShortOf(seconds))) await pass(stretch, seconds, turn++, onRow);
      }
    }
  }

  return programs.flatMap((program): ProgramResult[] => {
    const named = { workload: program.name, title: program.title };
    if ("obstacle" in program) {
      return targets.map((_, target) => ({
        ...named,
        cache: null,
        target,
        status: "skipped",
        reason: program.obstacle,
      }));
    }
    return rows
      .filter((row) => row.program === program)
      .flatMap(({ cache, trials }) => {
        const outcomes = new Map([...trials].map(([target, trial]) => [target, trial.finish()]));
        const first = outcomes.get(0);
        return [...outcomes].map(([target, end]) => ({ ...named, cache, target, ...end, ratio: ratioOf(end, first) }));
      });
  });
}
