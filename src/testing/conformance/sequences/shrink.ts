// Makes a failing sequence as short and as plain as it can be.
import { nameChanges } from "./changes.ts";
import { ROOT_NAMES } from "./generate.ts";
import { codeOf, PLAIN_FILL, type Step } from "./step.ts";

/** The steps that were made, of which the last failed, unless it was closing the client that did. */
export interface Failure {
  readonly steps: readonly Step[];
  readonly error: unknown;
}

type Steps = readonly Step[];

const NUMBERS = ["size", "offset", "toOffset"] as const;
const PLAIN_CHOICES = 4;
/** Up to this length, every two steps are tried for leaving out. */
const MAX_PAIRED = 12;

/** Each sequence starts from nothing, so the end of a long run mostly fails by itself. */
function* endings(steps: Steps): Iterable<Steps> {
  for (let length = 64; length < steps.length; length *= 2) yield steps.slice(-length);
  yield steps;
}

function* withoutPairs(steps: Steps): Iterable<Steps> {
  for (let first = 0; first < steps.length && steps.length <= MAX_PAIRED; first++) {
    for (let second = first + 1; second < steps.length; second++) yield steps.toSpliced(second, 1).toSpliced(first, 1);
  }
}

const plainerPath = (one: string, other: string) => one.length - other.length || (one < other ? -1 : 1);

function withPath(steps: Steps, from: string, into: string): Steps {
  const moved = (path: string) => (`${path}/`.startsWith(`${from}/`) ? into + path.slice(from.length) : path);
  return steps.map((step) => ({ ...step, path: moved(step.path), to: moved(step.to) }));
}

/** A rename may only have brought a file to its place, or removed the one that was there. */
function* withoutRenames(steps: Steps): Iterable<Steps> {
  for (const [at, step] of steps.entries()) {
    if (step.call.takes !== "two paths") continue;
    yield [...withPath(steps.slice(0, at), step.path, step.to), ...steps.slice(at + 1)];
    yield steps.with(at, { ...step, call: nameChanges.unlink, path: step.to });
  }
}

/** Two paths or two open files as one, which makes the steps that set them apart needless. */
function* merged(steps: Steps): Iterable<Steps> {
  const used = [...new Set(steps.flatMap(({ path, to }) => [path, to]))].filter((path) => path !== "/");
  const known = [...new Set([...used, ...ROOT_NAMES.map((name) => `/${name}`)])].sort(plainerPath);
  for (const from of used) {
    for (const into of known.slice(0, known.indexOf(from))) {
      yield withPath(steps, from, into);
    }
  }
  const files = [...new Set(steps.map(({ file }) => file))];
  for (const from of files) {
    for (const into of files.filter((file) => file < from)) {
      const moved = (file: number) => (file === from ? into : file);
      yield steps.map((step) => ({ ...step, file: moved(step.file), toFile: moved(step.toFile) }));
    }
  }
}

/** From the least up to just below the value. */
function* below(value: number): Iterable<number> {
  for (let small = 0; small < Math.min(value, 3); small++) yield small;
  for (let gap = value >> 1; gap > 0; gap >>= 1) yield value - gap;
}

function* plainer(steps: Steps): Iterable<Steps> {
  // Numbers depend on each other, so they first shrink together.
  for (const divisor of [1024, 16, 2]) {
    const divided = (step: Step) => Object.fromEntries(NUMBERS.map((key) => [key, Math.floor(step[key] / divisor)]));
    yield steps.map((step) => ({ ...step, ...divided(step) }));
  }
  for (const [at, step] of steps.entries()) {
    const changed = (change: Partial<Step>) => steps.with(at, { ...step, ...change });
    if (step.call.simpler) yield changed({ call: step.call.simpler });
    for (let choice = 0; choice < Math.min(step.choice, PLAIN_CHOICES); choice++) yield changed({ choice });
    yield changed({ fill: PLAIN_FILL });
    for (const key of NUMBERS) for (const value of below(step[key])) yield changed({ [key]: value });
  }
}

export class Shrinker {
  best: Failure;
  /** The failure has come again, on a fresh filesystem. */
  repeated = false;
  outOfTime = false;
  readonly #attempt: (steps: Steps) => Promise<Failure | undefined>;
  readonly #deadline: number;
  readonly #tried = new Set<string>();

  /** `deadline` is on the clock of `performance.now`. */
  constructor(failure: Failure, attempt: (steps: Steps) => Promise<Failure | undefined>, deadline: number) {
    this.best = failure;
    this.#attempt = attempt;
    this.#deadline = deadline;
  }

  async run(): Promise<void> {
    this.repeated = await this.#takeFirst(endings(this.best.steps));
    if (!this.repeated) return;
    do await this.#leaveOut();
    while (await this.#simplify());
  }

  /** Leaves out runs of steps, from long ones to single steps. */
  async #leaveOut(): Promise<void> {
    for (let length = Math.ceil(this.best.steps.length / 2); length >= 1; length >>= 1) {
      for (let at = 0; at < this.best.steps.length && !this.outOfTime; ) {
        if (!(await this.#takeFirst([this.best.steps.toSpliced(at, length)]))) at += length;
      }
    }
  }

  async #simplify(): Promise<boolean> {
    const { steps } = this.best;
    const singles = steps.map((_, at) => steps.toSpliced(at, 1));
    for (const candidates of [singles, withoutRenames(steps), merged(steps), withoutPairs(steps), plainer(steps)]) {
      if (await this.#takeFirst(candidates)) return true;
    }
    return false;
  }

  /** Returns whether one failed. No program is run twice, which also passes over changes to unused arguments. */
  async #takeFirst(candidates: Iterable<Steps>): Promise<boolean> {
    for (const steps of candidates) {
      this.outOfTime ||= performance.now() > this.#deadline;
      if (this.outOfTime) break;
      if (!this.#isNew(steps)) continue;
      const failure = await this.#attempt(steps);
      if (!failure) continue;
      this.#isNew(failure.steps);
      this.best = failure;
      return true;
    }
    return false;
  }

  #isNew(steps: Steps): boolean {
    const { size } = this.#tried;
    return this.#tried.add(codeOf(steps).join("")).size > size;
  }
}
