// Where the kernel keeps listings, a reader may start in its cache and go on with us, at a position from any earlier
// pass. So a name keeps its position for as long as it stays in the directory, and new names come last.
import { performance } from "node:perf_hooks";
import { nameLength } from "../../protocol/names.ts";
import type { DirectoryEntry } from "../filesystem/attributes.ts";
import { direntSize } from "./listing.ts";

/** Part of a listing. */
export interface Page {
  readonly entries: readonly DirectoryEntry[];
  /** The position at which to go on after the entry with this index. */
  after(index: number): number;
}

export class SharedListing {
  #entries: readonly DirectoryEntry[] = [];
  /** Rising. Undefined while they are simply 1, 2, 3. */
  #positions: number[] | undefined;
  #lastPosition = 0;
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
    const onlyGrew = old.every(({ name }, index) => fresh[index]?.name === name);
    if (onlyGrew && !this.#positions) {
      this.#entries = fresh;
      this.#lastPosition = fresh.length;
    } else {
      this.#merge(fresh);
    }
  }

  /** The entries after `position` that fit in `room` bytes, with `overhead` more bytes for each. */
  page(position: number, room: number, overhead: number): Page {
    const all = this.#entries;
    const positions = this.#positions;
    const first = positions ? countUpTo(positions, position) : position;
    let end = first;
    for (let entry = all[end]; entry; entry = all[++end]) {
      room -= overhead + direntSize(nameLength(entry.name));
      if (room < 0) break;
    }
    this.sentAt = performance.now();
    return { entries: all.slice(first, end), after: (index) => positions?.[first + index] ?? first + index + 1 };
  }

  #merge(fresh: readonly DirectoryEntry[]): void {
    const unplaced = new Map<string, DirectoryEntry>();
    for (const entry of fresh) unplaced.set(entry.name, entry);
    const entries: DirectoryEntry[] = [];
    const positions: number[] = [];
    for (const [index, { name }] of this.#entries.entries()) {
      const entry = unplaced.get(name);
      if (!entry) continue;
      unplaced.delete(name);
      entries.push(entry);
      positions.push(this.#positions?.[index] ?? index + 1);
    }
    for (const entry of unplaced.values()) {
      entries.push(entry);
      positions.push(++this.#lastPosition);
    }
    this.#entries = entries;
    this.#positions = positions;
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
