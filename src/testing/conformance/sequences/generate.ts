// Makes steps one at a time, each from what the model holds by then.
import { posix } from "node:path";
import { dropCaches, nameChanges } from "./changes.ts";
import { looks, XATTR_NAMES } from "./looks.ts";
import type { Model } from "./model.ts";
import type { Random } from "./random.ts";
import { type Call, PLAIN_FILL, type Step } from "./step.ts";
import { writes } from "./writes.ts";

/** Few, so that they meet. One starts with another, and one recurs below itself. */
export const ROOT_NAMES = ["check-a", "check-b", "check-ab"];
const INNER_NAMES = ["a", "ab", "check-a", "é.b"];
const MAX_DEPTH = 4;

const CHANGES = 30;
const TRIES = 8;
/** Each sequence keeps its sizes and offsets near the multiples of one of these. */
const UNITS = [1, 1, 1, 16, 512, 4096, 4096, 65_536];
const LETTERS = [..."abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"];
const AWKWARD_BYTES = [..."\0\n\x80\xc3\xff"];
/** No sequence is without them. */
const BASIC: readonly Call[] = [writes.writeFile, writes.open, writes.close];

export interface Scope {
  readonly calls: readonly Call[];
  /** Works on this file alone. */
  readonly only: string | undefined;
}

export const BLANK: Omit<Step, "call"> = {
  ...{ path: "/", to: "/", file: 0, toFile: 0 },
  ...{ offset: 0, toOffset: 0, size: 0, fill: PLAIN_FILL, choice: 0 },
};

export class StepMaker {
  readonly #model: Model;
  readonly #random: Random;
  readonly #scope: Scope;
  #unit = 1;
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
    this.#unit = random.pick(UNITS);
    this.#paths.clear();
    // Leaving calls out lets the rest meet more often. Looking can mend or hide a fault, so some sequences do little.
    const menu = this.#scope.calls.filter((call) => BASIC.includes(call) || random.chance(0.65));
    const curiosity = random.pick([0, 0.15, 0.5]);
    for (let count = 0; count < CHANGES; count++) {
      const step = this.#applicable(random.weighted(menu));
      if (!step) continue;
      this.#previous = step;
      if (step.call === writes.open) this.#opened.set(++this.#lastFile, step.path);
      this.#paths.add(step.path).add(step.to);
      yield step;
      if (!random.chance(curiosity)) continue;
      yield* this.#lookThrough(step.file);
      for (const path of new Set([step.path, step.to])) yield* this.#lookAt(path);
    }
    yield* this.#ending();
  }

  *#ending(): Iterable<Step> {
    const model = this.#model;
    const files = [...model.files.keys()];
    if (this.#random.chance(0.5)) for (const file of files) yield* this.#lookThrough(file);
    for (const file of files) yield { ...BLANK, call: writes.close, file };
    if (this.#random.chance(0.5)) yield { ...BLANK, call: dropCaches };
    const { only } = this.#scope;
    if (only) {
      yield* this.#lookAt(only);
      yield { ...BLANK, call: writes.truncate, path: only };
      return;
    }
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
    const file = call === writes.open ? this.#lastFile + 1 : this.#file();
    const toFile = this.#file();
    const [open, target] = [files.get(file), files.get(toFile)];
    const takesFile = call.takes === "file";
    const path = (takesFile && this.#opened.get(file)) || this.#path();
    const to = call.takes === "two paths" ? this.#path() : path;
    const { length = 0 } = (takesFile ? open?.entry : this.#model.find(path))?.data ?? {};
    const place = { offset: this.#offset(length), toOffset: this.#offset(target?.entry.data.length ?? 0) };
    const data = { size: this.#size(), fill: this.#fill() };
    return { call, path, to, file, toFile, ...place, ...data, choice: this.#random.below(40) };
  }

  /** Faults take several calls on one file, so the latest is the likeliest. */
  #file(): number {
    const { files } = this.#model;
    if (files.has(this.#previous.file) && this.#random.chance(0.5)) return this.#previous.file;
    return this.#random.pick([...files.keys()]) ?? 0;
  }

  #path(): string {
    const random = this.#random;
    if (this.#scope.only) return this.#scope.only;
    if (this.#paths.size > 0 && random.chance(0.3)) return random.pick([this.#previous.path, this.#previous.to]);
    const paths = this.#model.paths();
    if (paths.length > 0 && random.chance(0.5)) return random.pick(paths);
    const hasRoom = (path: string) =>
      this.#model.find(path)?.type === "directory" && path.split("/").length <= MAX_DEPTH;
    const directory = random.pick(["/", ...paths.filter(hasRoom)]);
    return posix.join(directory, random.pick(directory === "/" ? ROOT_NAMES : INNER_NAMES));
  }

  #size(): number {
    const random = this.#random;
    if (this.#unit === 1 || random.chance(0.25)) return random.below(13);
    if (random.chance(0.3)) return random.below(2 * this.#unit);
    return this.#unit * (1 + random.below(2)) + random.pick([-1, 0, 0, 1]);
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
