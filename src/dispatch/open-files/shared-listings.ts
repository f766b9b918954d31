// Where the kernel keeps listings, a reader may start in its cache and go on with us, at a position from any earlier
// pass. So a name keeps its position for as long as it stays in the directory. New names come first, as on tmpfs:
// a reader who renames each file would otherwise never reach the end.
import { performance } from "node:perf_hooks";
import { nameLength } from "../../../protocol/names.ts";
import type { DirectoryEntry } from "../../filesystem/attributes.ts";
import { direntSize, isDotName } from "./listing.ts";

/** Part of a listing. */
export interface Page {
  readonly entries: readonly DirectoryEntry[];
  /** The position at which to go on after the entry with this index. */
  after(index: number): number;
}

/** Positions must fit 31 bits, for old 32-bit programs. They are given out downwards from here. */
const HIGHEST_POSITION = 2 ** 31 - 2;
const DOTS = 2;

export class SharedListing {
  #entries: readonly DirectoryEntry[] = [];
  /** Rising. */
  #positions: readonly number[] = [];
  #lowest = HIGHEST_POSITION;
  #passesStarted = 0;
  #latestPass = 0;
  /** When a page last went to the kernel. */
  sentAt = 0;

  get isTaken(): boolean {
    return this.#latestPass > 0;
  }

  /** Call before asking the filesystem, and give the result to `update`. */
  startPass(): number {
    return ++this.#passesStarted;
  }

  update(pass: number, fresh: readonly DirectoryEntry[]): void {
    if (pass < this.#latestPass) return;
    this.#latestPass = pass;
    const old = this.#entries;
    const isSame = old.length === fresh.length && old.every(({ name }, index) => fresh[index]?.name === name);
    if (isSame) this.#entries = fresh;
    else this.#merge(fresh);
  }

  /** The entries after `position` that fit in `room` bytes, with `overhead` more bytes for each. */
  page(position: number, room: number, overhead: number): Page {
    const all = this.#entries;
    const positions = this.#positions;
    const first = countUpTo(positions, position);
    let end = first;
    for (let entry = all[end]; entry; entry = all[++end]) {
      room -= overhead + direntSize(nameLength(entry.name));
      if (room < 0) break;
    }
    this.sentAt = performance.now();
    return { entries: all.slice(first, end), after: (index) => positions[first + index] as number };
  }

  #merge(fresh: readonly DirectoryEntry[]): void {
    if (this.#lowest - fresh.length <= DOTS) [this.#entries, this.#lowest] = [[], HIGHEST_POSITION];
    const dots = fresh.filter(({ name }) => isDotName(name));
    let added = fresh.filter(({ name }) => !isDotName(name));
    const kept: DirectoryEntry[] = [];
    const keptAt: number[] = [];
    if (this.#entries.length > 0) {
      const unplaced = new Map<string, DirectoryEntry>();
      for (const entry of added) unplaced.set(entry.name, entry);
      for (const [index, { name }] of this.#entries.entries()) {
        const entry = unplaced.get(name);
        if (!entry) continue;
        unplaced.delete(name);
        kept.push(entry);
        keptAt.push(this.#positions[index] as number);
      }
      added = [...unplaced.values()];
    }
    this.#lowest -= added.length;
    const addedAt = added.map((_, index) => this.#lowest + index);
    this.#entries = dots.concat(added, kept);
    this.#positions = dots.map((_, index) => index + 1).concat(addedAt, keptAt);
  }
}

function countUpTo(rising: readonly number[], limit: number): number {
  let low = 0;
  let high = rising.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((rising[middle] as number) <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}
