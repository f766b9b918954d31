// What an apply has under way in the directory, so that the next one can go on from wherever it stopped.

import { randomBytes } from "node:crypto";
import type { Layer } from "../backends/overlay/layers/layer.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import { chmod, setTimes } from "../sys/metadata.ts";
import type { Stat } from "../sys/stat.ts";
import { trying } from "./errors.ts";
import { holding, isDirectoryAt, nameOf, parentOf, permissionsOf } from "./files.ts";
import { type Fields, isTime, readRecord, removeRecord, writeRecord } from "./records.ts";
import { OWNER_ACCESS, removeTree } from "./remove-tree.ts";

const TEMPORARY = /^\.fusewire-[\da-f]{12}-\d+$/;

export type Note =
  /** A name that is ours to remove. */
  | { readonly is: "temporary"; readonly path: string }
  /** It changes in more than one step, so it may be found missing, or as a directory with any attributes. */
  | { readonly is: "unsettled"; readonly path: string }
  /** It is opened to its owner and written in. The rest is how it was. */
  | { readonly is: "opened"; readonly path: string; readonly mode: number; readonly mtime: string };

const isNote = ({ is, path, mode, mtime }: Fields) =>
  typeof path === "string" &&
  (is === "unsettled" ||
    (is === "temporary" && TEMPORARY.test(nameOf(path))) ||
    (is === "opened" && Number.isInteger(mode) && isTime(mtime)));

/** Gives names that no other file has. */
export function temporaryNames(): () => string {
  const token = randomBytes(6).toString("hex");
  let count = 0;
  return () => `.fusewire-${token}-${++count}`;
}

export class Journal {
  /** The absolute path of the directory. */
  readonly directory: string;
  readonly #upper: Layer;
  readonly #notes: readonly Note[];
  readonly #temporary = new Set<string>();
  readonly #unsettled = new Set<string>();
  #rewriting: string | undefined;

  private constructor(upper: Layer, directory: string, notes: readonly Note[]) {
    this.#upper = upper;
    this.directory = directory;
    this.#notes = notes;
    for (const { is, path } of notes) {
      if (is !== "opened") (is === "temporary" ? this.#temporary : this.#unsettled).add(path);
    }
  }

  static begin(upper: Layer, directory: string, notes: readonly Note[]): Journal {
    writeRecord(upper, "applying", { directory }, notes);
    removeRecord(upper, "rewriting");
    return new Journal(upper, directory, notes);
  }

  /** That of an apply that has not finished, if there is one. */
  static leftIn(upper: Layer): Journal | undefined {
    const has = (field: string) => (fields: Fields) => typeof fields[field] === "string";
    const record = readRecord<{ directory: string }, Note>(upper, "applying", has("directory"), isNote);
    if (!record) return undefined;
    const journal = new Journal(upper, record.head.directory, record.lines);
    journal.#rewriting = readRecord<{ path: string }, never>(upper, "rewriting", has("path"), () => false)?.head.path;
    return journal;
  }

  isTemporary(path: string): boolean {
    return this.#temporary.has(path);
  }

  /** Whether what is at a path may be the apply's own unfinished work. */
  explains(path: string, found: Stat | undefined): boolean {
    return path === this.#rewriting || (this.#unsettled.has(path) && (!found || isDirectoryAt(found)));
  }

  /** Runs `write`, which changes a file where it is. Only that one file can then be found half written. */
  async rewriting(path: string, write: () => Promise<void>): Promise<void> {
    writeRecord(this.#upper, "rewriting", { path });
    await write();
    removeRecord(this.#upper, "rewriting");
  }

  /** Removes the temporary files, and gives the directories their modes and times back. It may be done again. */
  clearUp(onto: Layer): void {
    for (const path of this.#temporary) {
      // Once its temporary files have gone, a directory may be closed again.
      trying("remove", path, () =>
        onto.at(path, () => holding(onto, parentOf(path), (fd) => removeTree(fd, nameOf(path)))),
      );
    }
    for (const note of this.#notes.toReversed()) {
      if (note.is !== "opened") continue;
      unlessFailing(() =>
        onto.at(note.path, ({ fd, stat }) => {
          if (!isDirectoryAt(stat)) return;
          const wasOpened = permissionsOf(stat) !== note.mode && permissionsOf(stat) === (note.mode | OWNER_ACCESS);
          if (wasOpened) chmod(fd, note.mode);
          if (`${stat.mtime}` !== note.mtime) setTimes(fd, undefined, BigInt(note.mtime));
        }),
      );
    }
  }

  end(): void {
    removeRecord(this.#upper, "applying");
    removeRecord(this.#upper, "rewriting");
  }
}
