// Where a file's bytes are: in the store, or on the staging disk.
import type { Awaitable } from "../../../filesystem/awaitable.ts";
import type { Settings } from "../options.ts";
import { hasCode } from "../remote/calls.ts";
import type { Fetcher } from "../remote/fetching.ts";
import type { Staging } from "../staging/index.ts";
import type { Scratch } from "../staging/scratch.ts";
import type { StoredObject } from "../store.ts";
import type { File } from "../tree/nodes.ts";
import { Budget, Reader } from "./prefetch.ts";

/** Copies of closed files stay on the staging disk within these bounds, since programs soon read what they wrote. */
const MOST_SPARE_FILES = 4096;
const MOST_SPARE_BYTES = 256 * 2 ** 20;

export class Contents {
  readonly #staging: Staging;
  readonly #fetcher: Fetcher;
  readonly #budget: Budget;
  readonly #onStale: (file: File) => void;
  /** Oldest first, each with its size. */
  readonly #spares = new Map<File, number>();
  #spareBytes = 0;
  readonly #downloads = new Map<File, AbortController>();

  constructor(settings: Settings, staging: Staging, fetcher: Fetcher, onStale: (file: File) => void) {
    this.#staging = staging;
    this.#fetcher = fetcher;
    this.#budget = new Budget(settings.prefetch);
    this.#onStale = onStale;
  }

  /** Undefined if the object cannot be read in ranges. */
  readerOf(file: File): Reader | undefined {
    if (!file.stored || !this.#fetcher.hasRanges(file.stored)) return undefined;
    return new Reader(file.stored.size, this.#budget, (start, length, sink, signal) => {
      let offset = start;
      const advance: typeof sink = (bytes, at) => {
        sink(bytes, at);
        offset = at + bytes.length;
      };
      return this.#fetch(file, (object) =>
        this.#fetcher.range(object, offset, start + length - offset, advance, signal),
      );
    });
  }

  /** The file is in use, so its copy must stay until it is `retire`d. */
  enlist(file: File): void {
    this.#spareBytes -= this.#spares.get(file) ?? 0;
    this.#spares.delete(file);
  }

  /** Nothing has the file open. Unless `isNeeded`, its copy goes, now or when newer ones crowd it out. */
  retire(file: File, isNeeded: boolean): void {
    this.#downloads.get(file)?.abort();
    this.enlist(file);
    file.scratch?.rest();
    if (!file.scratch || isNeeded) return;
    // Without a version, nothing would show that a copy is out of date.
    const isWorthKeeping = !file.fate && file.stored?.version !== undefined && file.size <= MOST_SPARE_BYTES;
    this.#spares.set(file, file.size);
    this.#spareBytes += file.size;
    if (!isWorthKeeping) this.#evict(file);
    for (const oldest of this.#spares.keys()) {
      if (this.#spares.size <= MOST_SPARE_FILES && this.#spareBytes <= MOST_SPARE_BYTES) break;
      this.#evict(oldest);
    }
  }

  dropSpares(): void {
    for (const file of this.#spares.keys()) this.#evict(file);
  }

  /** Sees that the file has a copy on the staging disk. */
  download(file: File): Awaitable<Scratch> {
    return this.withScratch(file, Infinity, Infinity, (scratch) => scratch);
  }

  /**
   * Calls `use` once the file has a copy on the staging disk whose bytes from `from` on may be changed. Only the first
   * `length` bytes need be right, and `use` must then cut it to that.
   */
  withScratch<Result>(file: File, from: number, length: number, use: (scratch: Scratch) => Result): Awaitable<Result> {
    const again = () => this.withScratch(file, from, length, use);
    if (file.preparing) return file.preparing.then(again, again);
    if (file.scratch?.mayChangeFrom(from)) return use(file.scratch);
    const scratch = this.#staging.newFile();
    const adopt = () => {
      const result = use(scratch);
      this.#replace(file, scratch);
      return result;
    };
    const cleanUp = () => {
      file.preparing = undefined;
      if (file.scratch !== scratch) scratch.disown();
    };
    if (Math.min(length, file.size) === 0) {
      try {
        return adopt();
      } finally {
        cleanUp();
      }
    }
    const prepared = this.#fill(scratch, file, Math.min(length, file.size)).then(adopt).finally(cleanUp);
    file.preparing = prepared;
    return prepared;
  }

  async #fill(scratch: Scratch, file: File, length: number): Promise<void> {
    if (file.scratch) return file.scratch.copyTo(scratch);
    const controller = new AbortController();
    const { signal } = controller;
    const sink = (bytes: Uint8Array, offset: number) => scratch.writeAll(bytes, offset);
    this.#downloads.set(file, controller);
    try {
      await this.#fetch(file, (object) => this.#fetcher.download(object, length, sink, signal));
    } finally {
      this.#downloads.delete(file);
    }
  }

  /** A rename here moves the object under a reader's feet, which is no conflict. */
  async #fetch(file: File, fetch: (object: StoredObject) => Promise<void>): Promise<void> {
    for (;;) {
      const object = file.stored as StoredObject;
      try {
        await fetch(object);
        file.confirmedAt = performance.now();
        return;
      } catch (error) {
        if (!hasCode(error, "ESTALE")) throw error;
        await file.overwriting;
        const hasMoved = file.stored?.key !== object.key || file.stored.version !== object.version;
        if (hasMoved && !file.scratch) continue;
        if (!hasMoved) this.#onStale(file);
        throw error;
      }
    }
  }

  #evict(file: File): void {
    this.enlist(file);
    this.#replace(file, undefined);
  }

  #replace(file: File, scratch: Scratch | undefined): void {
    file.scratch?.disown();
    file.scratch = scratch;
  }
}
