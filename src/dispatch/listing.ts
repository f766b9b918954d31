import { Dirent } from "../../protocol/layouts/directories.ts";
import { nameLength } from "../../protocol/names.ts";
import { type DirectoryEntry, FileType } from "../filesystem/attributes.ts";
import { type Awaitable, attempt, isPromiseLike } from "../filesystem/awaitable.ts";
import { errno } from "../filesystem/errors.ts";
import type { Listing } from "../filesystem/filesystem.ts";
import type { RequestCaller } from "./caller.ts";
import { badResult, checkObject, checkText } from "./results.ts";

/** The longest name that every kernel accepts in a listing. */
const MAX_NAME_BYTES = 1024;

/** So many mean that this is no listing, and reporting each would hold up every other request. */
const MOST_BAD_NAMES = 100;

type Item = string | DirectoryEntry;

/** The bytes that a name takes in a READDIR reply. */
export function direntSize(nameBytes: number): number {
  return (Dirent.baseSize + nameBytes + 7) & ~7;
}

export function isDotName(name: string): boolean {
  return name === "." || name === "..";
}

/**
 * One pass over a directory. Names are taken from the filesystem as the kernel asks, and kept, because the kernel
 * may go back to any earlier position. A position is the number of entries before it.
 */
export class OpenListing {
  /** Whose signal the filesystem's iterator may be watching. */
  readonly caller: RequestCaller;
  readonly #inode: number;
  readonly #iterator: Iterator<Item> | AsyncIterator<Item>;
  readonly #report: (error: unknown) => void;
  readonly #entries: DirectoryEntry[];
  /** What each entry takes in a reply. */
  readonly #sizes: number[];
  /** The names that an interrupted pass has given already. */
  readonly #given: ReadonlySet<string> | undefined;
  #hasParent: boolean;
  #badNames = 0;
  #done = false;
  #failure: { readonly error: unknown } | undefined;
  #pulling: PromiseLike<void> | undefined;

  /** With the entries of an `interrupted` pass, it carries on from there, and every position keeps its meaning. */
  constructor(
    inode: number,
    listing: Listing,
    caller: RequestCaller,
    report: (error: unknown) => void,
    interrupted?: readonly DirectoryEntry[],
  ) {
    this.#entries = interrupted?.slice() ?? [];
    this.#sizes = this.#entries.map(({ name }) => direntSize(nameLength(name)));
    this.#given = interrupted && new Set(this.#entries.map(({ name }) => name));
    this.#hasParent = this.#entries.length >= 2;
    this.caller = caller;
    this.#inode = inode;
    this.#iterator = iteratorOf(listing);
    this.#report = report;
  }

  get entries(): readonly DirectoryEntry[] {
    return this.#entries;
  }

  /** Every name has been taken. */
  get complete(): boolean {
    return this.#done && !this.#failure;
  }

  /** The entries from `position` on that fit in `room` bytes, with `overhead` more bytes for each. */
  page(position: number, room: number, overhead: number): Awaitable<DirectoryEntry[]> {
    return this.#fill(position, position, room, overhead);
  }

  /** Lets a generator run its `finally`. */
  close(error = errno("EINTR")): void {
    if (this.#done) return;
    this.#done = true;
    this.#failure = { error };
    attempt(
      () => this.#iterator.return?.() as unknown,
      () => {},
      this.#report,
    );
  }

  #fill(from: number, next: number, room: number, overhead: number): Awaitable<DirectoryEntry[]> {
    for (;;) {
      const entry = this.#entries[next];
      if (entry) {
        room -= overhead + (this.#sizes[next] ?? 0);
        if (room < 0) break;
        next++;
      } else if (this.#done) {
        // A failure must never read as the end of the directory.
        if (this.#failure && next === from) throw this.#failure.error;
        break;
      } else {
        const pulling = this.#pull();
        if (pulling) return pulling.then(() => this.#fill(from, next, room, overhead));
      }
    }
    return this.#entries.slice(from, next);
  }

  #pull(): PromiseLike<void> | undefined {
    if (this.#pulling) return this.#pulling;
    try {
      const step = this.#iterator.next();
      if (isPromiseLike(step))
        this.#pulling = Promise.resolve(step)
          .then((settled) => this.#take(settled))
          .catch((error) => this.#fail(error));
      else this.#take(step);
    } catch (error) {
      this.#fail(error);
    }
    return this.#pulling;
  }

  #take(step: IteratorResult<Item>): void {
    this.#pulling = undefined;
    if (step.done) {
      this.#done = true;
      this.#addDots();
      return;
    }
    try {
      const item = step.value;
      this.#add(typeof item === "string" ? { name: item } : checkObject("an entry of a listing", item));
    } catch (error) {
      // The kernel would fail the whole listing for one bad name.
      this.#report(error);
      if (++this.#badNames === MOST_BAD_NAMES) this.close(errno("EIO"));
    }
  }

  #fail(error: unknown): void {
    this.#pulling = undefined;
    this.#done = true;
    this.#failure = { error };
  }

  #add(entry: DirectoryEntry): void {
    const nameBytes = measureName(entry.name);
    if (this.#given?.has(entry.name)) return;
    const count = this.#entries.length;
    if (!isDotName(entry.name)) {
      this.#addDots();
      this.#push(entry, nameBytes);
    } else if (entry.name === "." ? count === 0 : count === 1) {
      this.#push(entry, nameBytes);
      this.#hasParent = count === 1;
    }
  }

  #push(entry: DirectoryEntry, nameBytes: number): void {
    this.#entries.push(entry);
    this.#sizes.push(direntSize(nameBytes));
  }

  #addDots(): void {
    if (this.#hasParent) return;
    this.#hasParent = true;
    if (this.#entries.length === 0) this.#push({ name: ".", mode: FileType.directory, ino: this.#inode }, 1);
    this.#push({ name: "..", mode: FileType.directory }, 2);
  }
}

function iteratorOf(listing: Listing): Iterator<Item> | AsyncIterator<Item> {
  checkObject("a listing", listing);
  if (Symbol.asyncIterator in listing) return listing[Symbol.asyncIterator]();
  // An array may be the filesystem's own, and shift under the listing as names are removed.
  if (Array.isArray(listing)) return listing.slice().values();
  if (Symbol.iterator in listing) return listing[Symbol.iterator]();
  throw badResult("a listing", "an array or another iterable", listing);
}

const PLAIN_NAME = /^[ -.0-~]+$/;

/** The bytes in a name. Throws unless the kernel would take it. */
function measureName(name: string): number {
  if (typeof name === "string" && name.length <= MAX_NAME_BYTES && PLAIN_NAME.test(name)) return name.length;
  const length = nameLength(checkText("a name in a listing", name));
  if (name.includes("/") || length > MAX_NAME_BYTES) {
    throw badResult("a name in a listing", `without a slash and at most ${MAX_NAME_BYTES} bytes long`, name);
  }
  return length;
}
