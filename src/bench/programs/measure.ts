// Every program on every target, in interleaved rounds.
import { type Ended, everyOne, ratioOf } from "../outcome.ts";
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
  /** Whether a run that does not count comes first. Default: always. */
  warmsUp?(program: Program, cache: Cache): boolean;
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

/** Gives the trials their turns. */
class Rota {
  readonly #seconds: number;
  #turn = 0;

  constructor(seconds: number) {
    this.#seconds = seconds;
  }

  /** Runs each trial that is short of its time once. Who comes first changes, as that one meets an idle machine. */
  async pass(rows: readonly Row[], afterEach?: (row: Row) => unknown): Promise<void> {
    const turn = this.#turn++;
    for (const row of rows) {
      const due = this.#dueIn(row);
      due.push(...due.splice(0, turn % (due.length || 1)));
      await everyOne(due.map((trial) => trial.prepare()));
      for (const trial of due) {
        await trial.run();
        await afterEach?.(row);
      }
      await everyOne(due.map((trial) => trial.check()));
    }
  }

  /** `fillers` pause for far longer than they run, so they also take turns between the runs of the other rows. */
  async round(rows: readonly Row[], fillers: readonly Row[], onRun: (row: Row) => void): Promise<void> {
    for (const { trials } of [...rows, ...fillers]) for (const trial of trials.values()) trial.beginRound();
    const isDue = (row: Row) => this.#dueIn(row).length > 0;
    const hasRested = (row: Row) => this.#dueIn(row).every((trial) => trial.pauseLeft === 0);
    const fill = (row: Row) => {
      onRun(row);
      return this.pass(fillers.filter(hasRested));
    };
    while (rows.some(isDue)) await this.pass(rows, fill);
    while (fillers.some(isDue)) await this.pass(fillers, onRun);
  }

  #dueIn({ trials }: Row): ProgramTrial[] {
    return [...trials.values()].filter((trial) => trial.isShortOf(this.#seconds));
  }
}

export async function measurePrograms(
  targets: readonly ProgramTarget[],
  programs: readonly Rehearsed[],
  { rounds, seconds }: Pace,
  { includes = () => true, warmsUp = () => true, onProgress }: Watcher,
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
  const reading = (cache: Cache) => rows.filter((row) => onlyReads(row.program) && row.cache === cache);
  // A cold run empties the cache for all programs, so those have a stretch to themselves.
  const stretches = [
    { main: rows.filter(({ program }) => !onlyReads(program)), fillers: reading("warm") },
    { main: reading("cold"), fillers: [] },
  ];
  const rota = new Rota(seconds);
  for (const [done, { main, fillers }] of stretches.entries()) {
    const progress = (round: number) => (row: Row) =>
      onProgress((done + round / (rounds + 1)) / stretches.length, `${row.program.title}, ${row.cache}`);
    await rota.pass(
      [...main, ...fillers].filter(({ program, cache }) => warmsUp(program, cache)),
      progress(0),
    );
    for (let round = 1; round <= rounds; round++) await rota.round(main, fillers, progress(round));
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
