// Makes steps one at a time, each from what the model holds by then.
import { posix } from "node:path";
import { dropCaches, nameChanges } from "./changes.ts";
import { looks, XATTR_NAMES } from "./looks.ts";
import type { Model } from "./model.ts";
import type { Random } from "./random.ts";
import { type Call, chosen, PLAIN_FILL, type Step } from "./step.ts";
import { MAX_OPEN, writes } from "./writes.ts";

/** Few, so that they meet. One starts with another, and one recurs below itself. */
export const ROOT_NAMES = ["check-a", "check-b", "check-ab"];
const INNER_NAMES = ["a", "ab", "check-a", "é.b"];
const MAX_DEPTH = 4;

const CHANGES = 30;
const MENU_SIZES = [3, 4, 6, 9, 20];
/** A multiple of the number of choices of each call. */
const CHOICES = 40;
const MAKERS = [writes.writeFile, nameChanges.mkdir, writes.writeFile, nameChanges.symlink];
const TRIES = 8;
/** Each sequence keeps its sizes and offsets near the multiples of one of these. */
const UNITS = [1, 1, 1, 16, 512, 4096, 4096, 65_536];
const LETTERS = [..."abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"];
const AWKWARD_BYTES = [..."\0\n\x80\xc3\xff"];

export interface Scope {
  readonly calls: readonly Call[];
  /** Works on the content of these files alone. */
  readonly only: readonly string[] | undefined;
}

/** A fault mostly takes a few kinds of call that meet on one file, so each sequence keeps to some of what it could do. */
interface Habits {
  readonly menu: readonly Call[];
  readonly unit: number;
  /** The chance of a look after each change. Looking can mend or hide a fault, so some sequences do none. */
  readonly curiosity: number;
  /** The chance of going on with the same file. */
  readonly focus: number;
  /** The choice that most calls make. */
  readonly choice: number;
}

export const BLANK: Omit<Step, "call"> = {
  ...{ path: "/", to: "/", file: 0, toFile: 0 },
  ...{ offset: 0, toOffset: 0, size: 0, fill: PLAIN_FILL, choice: 0 },
};

export class StepMaker {
  readonly #model: Model;
  readonly #random: Random;
  readonly #scope: Scope;
  #habits!: Habits;
  #lastFile = 0;
  #previous = BLANK;
  /** Those that this sequence has used, whether they exist or not. */
  readonly #paths = new Set<string>();
  /** The path that each file was opened by. */
  readonly #opened = new Map<number, string>();

  constructor(model: Model, random: Random, scope: Scope) {
    this.#model = model;
    this.#random = random;
    this.#scope = scope;
  }

  /** Some changes, a look at everything, and its removal. Some of the steps may not apply. */
  *sequence(): Iterable<Step> {
    const random = this.#random;
    const draws = Array.from({ length: random.pick(MENU_SIZES) }, () => random.weighted(this.#scope.calls));
    this.#habits = {
      menu: [...new Set(draws)],
      unit: random.pick(UNITS),
      curiosity: random.pick([0, 0.15, 0.5]),
      focus: random.pick([0.3, 0.6, 0.9]),
      choice: random.below(CHOICES),
    };
    this.#paths.clear();
    for (let count = 0; count < CHANGES; count++) {
      const call = random.weighted(this.#habits.menu);
      // Now and then even if it is not needed, so that there is more than one file to choose.
      const step = (!random.chance(0.1) && this.#applicable(call)) || this.#applicable(this.#groundFor(call));
      if (!step) continue;
      this.#previous = step;
      if (step.call === writes.open) this.#opened.set(++this.#lastFile, step.path);
      this.#paths.add(step.path).add(step.to);
      yield step;
      if (!random.chance(this.#habits.curiosity)) continue;
      if (step.call.takes === "file") yield* this.#lookThrough(step.file);
      else for (const path of new Set([step.path, step.to])) yield* this.#lookAt(path);
    }
    yield* this.#ending();
  }

  /** A call that makes something for this one to work on. */
  #groundFor({ takes }: Call): Call {
    const { files } = this.#model;
    if (takes === "file") {
      const hasData = [...files.values()].some(({ entry }) => entry.data.length > 0);
      if (files.size > 0 && this.#random.chance(hasData ? 0.3 : 0.7)) return writes.write;
      return files.size < MAX_OPEN && this.#random.chance(0.9) ? writes.open : writes.close;
    }
    if (this.#scope.only) return writes.writeFile;
    // Mostly of one type, since files of a type are the likeliest to be taken for each other.
    return this.#random.chance(0.7) ? chosen(MAKERS, this.#habits) : this.#random.pick(MAKERS);
  }

  *#ending(): Iterable<Step> {
    const model = this.#model;
    const files = [...model.files.keys()];
    if (this.#random.chance(0.5)) for (const file of files) yield* this.#lookThrough(file);
    for (const file of files) yield { ...BLANK, call: writes.close, file };
    if (this.#random.chance(0.5)) yield { ...BLANK, call: dropCaches };
    const { only } = this.#scope;
    for (const path of only ?? []) {
      yield* this.#lookAt(path);
      yield { ...BLANK, call: writes.truncate, path };
    }
    if (only) return;
    for (const path of new Set(["/", ...model.paths(), ...this.#paths])) yield* this.#lookAt(path);
    for (const path of model.paths().reverse()) {
      yield { ...BLANK, call: model.find(path)?.type === "directory" ? nameChanges.rmdir : nameChanges.unlink, path };
    }
  }

  *#lookThrough(file: number): Iterable<Step> {
    const open = this.#model.files.get(file);
    if (!open) return;
    const about = { ...BLANK, file, path: this.#opened.get(file) ?? "/" };
    yield { ...about, call: looks.read, size: open.entry.data.length + 1 };
    yield { ...about, call: looks.fstat };
  }

  *#lookAt(path: string): Iterable<Step> {
    const about = { ...BLANK, path, choice: this.#random.below(2) };
    const { readFile, lstat, readdir, readlink, listxattr, getxattr } = looks;
    const calls = path === "/" ? [readdir] : [readFile, lstat, readdir, readlink, listxattr];
    for (const call of this.#random.chance(0.5) ? calls : calls.reverse()) yield { ...about, call };
    for (const name of this.#model.find(path)?.xattrs.keys() ?? []) {
      yield { ...about, call: getxattr, choice: XATTR_NAMES.indexOf(name) };
    }
  }

  #applicable(call: Call): Step | undefined {
    for (let tried = 0; tried < TRIES; tried++) {
      const step = this.#propose(call);
      if (planOf(step, this.#model)) return step;
    }
    return undefined;
  }

  #propose(call: Call): Step {
    const { files } = this.#model;
    const file = call === writes.open ? this.#lastFile + 1 : this.#file(this.#habits.focus);
    const toFile = this.#file(0);
    const [open, target] = [files.get(file), files.get(toFile)];
    const takesFile = call.takes === "file";
    const path = (takesFile && this.#opened.get(file)) || this.#path();
    const to = call.takes === "two paths" ? this.#path() : path;
    const { length = 0 } = (takesFile ? open?.entry : this.#model.find(path))?.data ?? {};
    const random = this.#random;
    // Filesystems treat the whole of a file apart, and that is what programs mostly copy.
    const range = random.chance(call === writes.copyFileRange ? 0.5 : 0.15)
      ? { offset: 0, toOffset: 0, size: length }
      : { offset: this.#offset(length), toOffset: this.#offset(target?.entry.data.length ?? 0), size: this.#size() };
    const choice = random.chance(0.4) ? this.#habits.choice : random.below(CHOICES);
    return { call, path, to, file, toFile, ...range, fill: this.#fill(), choice };
  }

  #file(focus: number): number {
    const { files } = this.#model;
    if (files.has(this.#previous.file) && this.#random.chance(focus)) return this.#previous.file;
    return this.#random.pick([...files.keys()]) ?? 0;
  }

  #path(): string {
    const random = this.#random;
    const { only } = this.#scope;
    if (only) return random.chance(this.#habits.focus) ? (only[0] as string) : random.pick(only);
    if (this.#paths.size > 0 && random.chance(this.#habits.focus / 2))
      return random.pick([this.#previous.path, this.#previous.to]);
    const paths = this.#model.paths();
    if (paths.length > 0 && random.chance(0.5)) return random.pick(paths);
    const hasRoom = (path: string) =>
      this.#model.find(path)?.type === "directory" && path.split("/").length <= MAX_DEPTH;
    const directory = random.pick(["/", ...paths.filter(hasRoom)]);
    return posix.join(directory, random.pick(directory === "/" ? ROOT_NAMES : INNER_NAMES));
  }

  #size(): number {
    const random = this.#random;
    const { unit } = this.#habits;
    if (unit === 1 || random.chance(0.25)) return random.below(13);
    if (random.chance(0.3)) return random.below(2 * unit);
    return unit * (1 + random.below(2)) + random.pick([-1, 0, 0, 1]);
  }

  #offset(length: number): number {
    const { offset, size } = this.#previous;
    const random = this.#random;
    const near = [0, length, Math.max(length - 1, 0), random.below(length), random.below(length), offset + size];
    return random.pick([...near, length + this.#size(), this.#size(), this.#size()]);
  }

  /** Of a length that divides no block, so that data in the wrong place shows. */
  #fill(): string {
    const random = this.#random;
    if (random.chance(0.1)) return "\0";
    const bytes = random.chance(0.7) ? LETTERS : AWKWARD_BYTES;
    return Array.from(PLAIN_FILL, () => random.pick(bytes)).join("");
  }
}

export function planOf(step: Step, model: Model) {
  const { call } = step;
  return call.needs && !model.keeps(call.needs) ? undefined : call.plan(step, model);
}
