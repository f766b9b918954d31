// What the directory held when the command saw it, and so whether it has changed since.
import type { Layer } from "../../backends/overlay/layers/layer.ts";
import { isMarker, isWhiteoutDevice } from "../../backends/overlay/layers/markers.ts";
import type { Stat } from "../../sys/stat.ts";
import type { Sides } from "../directories.ts";
import { holding, isDirectoryAt, nameOf, originOf } from "../files.ts";
import { type Fields, isTime, readRecord, writeRecord } from "../records.ts";
import type { Conflict } from "../types.ts";
import { digestOf } from "./likeness.ts";
import { earlier, type Pair } from "./pairs.ts";

/** The last `try`, if there was one. */
interface Head {
  readonly directory?: string;
  readonly started?: string;
}

interface Known {
  readonly path: string;
  readonly was: "present";
  /** While this stays the same, the file need not be read. */
  readonly stamp: string;
  readonly digest?: string | undefined;
  /** Missing if it had moved on before it was recorded. */
  readonly mtime?: string | undefined;
  /** Whether the upper directory had the same. */
  readonly same: boolean;
}

/** A path was "changed" if that happened before it could be recorded. */
export type Line = Known | { readonly path: string; readonly was: "absent" | "changed" };

const isHead = ({ directory, started }: Fields) =>
  (directory === undefined && started === undefined) || (typeof directory === "string" && isTime(started));
const isLine = ({ path, was, stamp }: Fields) =>
  typeof path === "string" && (was === "present" ? typeof stamp === "string" : was === "absent" || was === "changed");

const stampOf = ({ ino, size, mtime, ctime }: Stat) => `${ino} ${size} ${mtime} ${ctime}`;

export const readBase = (upper: Layer) => readRecord<Head, Line>(upper, "base", isHead, isLine);

export class Base {
  readonly head: Head;
  readonly #sides: Sides;
  readonly #lines: ReadonlyMap<string, Line>;

  constructor(sides: Sides) {
    const { head = {}, lines = [] } = readBase(sides.upper) ?? {};
    this.#sides = sides;
    this.head = head;
    this.#lines = new Map(lines.map((line) => [line.path, line]));
  }

  /** What has happened to a path in the directory since, if anything. */
  conflictAt(pair: Pair): Conflict | undefined {
    const { path, before } = pair;
    // The overlay took it for a whiteout, so the command never saw it, and did not move it along with the rest.
    if (isMarker(nameOf(path)) || (before && isWhiteoutDevice(before))) return "added";
    const line = this.#lines.get(path);
    if (line?.was === "absent") return before && "added";
    if (!before) return line || holding(this.#sides.upper, path, originOf) === path ? "deleted" : undefined;
    if (!line) return this.#isNewer(pair) ? "changed" : undefined;
    const isIntact = line.was === "present" && (line.stamp === stampOf(before) || this.#matches(line, "onto"));
    return isIntact ? undefined : "changed";
  }

  /** Whether the command left a path as it found it, so that a later change in the directory stands. */
  wasLeftAlone({ path, before, after }: Pair): boolean {
    const line = this.#lines.get(path);
    // What is below a directory may need it.
    if (!after || (isDirectoryAt(after) && !isDirectoryAt(before))) return false;
    return line?.was === "present" && line.same && this.#matches(line, "upper");
  }

  /** Whether the upper file's times would overwrite no later ones. */
  mayTakeTimes(pair: Pair): boolean {
    const { path, before, after } = pair;
    if (before?.mtime === after?.mtime) return true;
    const line = this.#lines.get(path);
    return line ? line.was === "present" && line.mtime === `${before?.mtime}` : !this.#isNewer(pair);
  }

  /** The line for a path that has changed in the directory. */
  formerLine({ path }: Pair): Line {
    return this.#lines.get(path) ?? { path, was: "changed" };
  }

  /** The line that takes what the directory has now for what the command saw. */
  currentLine(pair: Pair, same: boolean): Line {
    const { path, before } = pair;
    if (!before) return { path, was: "absent" };
    const [line, stamp] = [this.#lines.get(path), stampOf(before)];
    const digest = line?.was === "present" && line.stamp === stamp ? line.digest : digestOf(this.#sides.onto, path);
    return {
      path,
      was: "present",
      stamp,
      digest,
      mtime: this.mayTakeTimes(pair) ? `${before.mtime}` : undefined,
      same,
    };
  }

  write(lines: readonly Line[], head = this.head): void {
    writeRecord(this.#sides.upper, "base", head, lines);
  }

  #matches({ path, digest }: Known, side: keyof Sides): boolean {
    return digest !== undefined && digestOf(this.#sides[side], path) === digest;
  }

  /** Without a line, only the clock can tell. */
  #isNewer({ before, since }: Pair): boolean {
    const { started } = this.head;
    return before !== undefined && before.ctime > (started === undefined ? since : earlier(since, BigInt(started)));
  }
}
