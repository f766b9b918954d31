import { Dirent } from "../../../protocol/layouts/directories.ts";
import { nameLength } from "../../../protocol/names.ts";
import { type DirectoryEntry, FileType } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt, isPromiseLike } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Listing } from "../../filesystem/filesystem.ts";
import { badResult, checkObject, checkText, MAX_NAME_BYTES } from "../messages/index.ts";
import type { RequestCaller } from "../pending/index.ts";

/** So many mean that this is no listing, and reporting each would hold up every other request. */
const MOST_BAD_NAMES = 100;

const TAKEN_AT_ONCE = 256;

const DIRENT_SIZE = Dirent.baseSize;
const SLASH = 0x2f;

type Item = string | DirectoryEntry;

const nameOf = (item: Item) => (typeof item === "string" ? item : item.name);
const entryOf = (item: Item): DirectoryEntry => (typeof item === "string" ? { name: item } : item);

/** The bytes that a name takes in a READDIR reply. */
export function direntSize(nameBytes: number): number {
  return (DIRENT_SIZE + nameBytes + 7) & ~7;
}

export function isDotName(name: string): boolean {
  return name.length <= 2 && (name === "." || name === "..");
}

/**
 * One pass over a directory. Names are taken from the filesystem as the kernel asks, and kept, because the kernel
 * may go back to any earlier position. A position is the number of entries before it.
 */
export class OpenListing {
  /** Whose signal the filesystem's iterator may be watching. */
  readonly caller: RequestCaller;
  readonly #inode: number;
  /** An array is walked by index, which costs half of what its iterator does. */
  readonly #source: readonly Item[] | Iterator<Item> | AsyncIterator<Item>;
  #taken = 0;
  readonly #report: (error: unknown) => void;
  /** Bare names stay strings, which spares a large listing most of its memory. */
  readonly #entries: Item[];
  /** While this holds, a name's length is its size in bytes. */
  #allAscii: boolean;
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
    this.#allAscii = interrupted === undefined;
    this.#given = interrupted && new Set(this.#entries.map(nameOf));
    this.#hasParent = this.#entries.length >= 2;
    this.caller = caller;
    this.#inode = inode;
    this.#source = sourceOf(listing);
    this.#report = report;
  }

  get entries(): readonly DirectoryEntry[] {
    return this.#entries.map(entryOf);
  }

  /** Every name has been taken. */
  get complete(): boolean {
    return this.#done && !this.#failure;
  }

  /** The entries from `position` on that fit in `room` bytes, with `overhead` more bytes for each. */
  page(position: number, room: number, overhead: number): Awaitable<DirectoryEntry[]> {
    return this.#fill(position, position, room, overhead);
  }

  /** Every entry, or the failure that ended the listing. */
  whole(): Awaitable<DirectoryEntry[]> {
    return andThen(this.page(0, Infinity, 0), (entries) => {
      if (this.#failure) throw this.#failure.error;
      return entries;
    });
  }

  /** Lets a generator run its `finally`. */
  close(error = errno("EINTR")): void {
    if (this.#done) return;
    this.#done = true;
    this.#failure = { error };
    const source = this.#source;
    attempt(
      () => isArray(source) || (source.return?.() as unknown),
      () => {},
      this.#report,
    );
  }

  #fill(from: number, next: number, room: number, overhead: number): Awaitable<DirectoryEntry[]> {
    for (;;) {
      const entry = this.#entries[next];
      if (entry) {
        room -= overhead + direntSize(this.#allAscii ? nameOf(entry).length : nameLength(nameOf(entry)));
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
    return this.#entries.slice(from, next).map(entryOf);
  }

  #pull(): PromiseLike<void> | undefined {
    const source = this.#source;
    if (!isArray(source)) return this.#pulling ?? this.#step(source);
    const end = Math.min(source.length, this.#taken + TAKEN_AT_ONCE);
    while (this.#taken < end && !this.#done) this.#take(source[this.#taken++] as Item);
    if (end === source.length) this.#finish();
  }

  #step(iterator: Iterator<Item> | AsyncIterator<Item>): PromiseLike<void> | undefined {
    try {
      const step = iterator.next();
      if (isPromiseLike(step))
        this.#pulling = Promise.resolve(step)
          .then((settled) => this.#stepped(settled))
          .catch((error) => this.#fail(error));
      else this.#stepped(step);
    } catch (error) {
      this.#fail(error);
    }
    return this.#pulling;
  }

  #stepped(step: IteratorResult<Item>): void {
    this.#pulling = undefined;
    if (step.done) this.#finish();
    else this.#take(step.value);
  }

  #take(item: Item): void {
    try {
      this.#add(typeof item === "string" ? item : checkObject("an entry of a listing", item));
    } catch (error) {
      // The kernel would fail the whole listing for one bad name.
      this.#report(error);
      if (++this.#badNames === MOST_BAD_NAMES) this.close(errno("EIO"));
    }
  }

  #finish(): void {
    this.#done = true;
    if (!this.#hasParent) this.#addDots();
  }

  #fail(error: unknown): void {
    this.#pulling = undefined;
    this.#done = true;
    this.#failure = { error };
  }

  #add(entry: Item): void {
    const name = nameOf(entry);
    if (!isPlainAscii(name) && measureName(name) !== name.length) this.#allAscii = false;
    if (this.#given?.has(name)) return;
    const entries = this.#entries;
    if (!isDotName(name)) {
      if (!this.#hasParent) this.#addDots();
      entries[entries.length] = entry;
    } else if (entries.length === (name === "." ? 0 : 1)) {
      this.#hasParent = entries.push(entry) === 2;
    }
  }

  #addDots(): void {
    this.#hasParent = true;
    if (this.#entries.length === 0) this.#entries.push({ name: ".", mode: FileType.directory, ino: this.#inode });
    this.#entries.push({ name: "..", mode: FileType.directory });
  }
}

const isArray: (value: unknown) => value is readonly Item[] = Array.isArray;

function sourceOf(listing: Listing): readonly Item[] | Iterator<Item> | AsyncIterator<Item> {
  checkObject("a listing", listing);
  if (Symbol.asyncIterator in listing) return listing[Symbol.asyncIterator]();
  // An array may be the filesystem's own, and shift under the listing as names are removed.
  if (isArray(listing)) return listing.slice();
  if (Symbol.iterator in listing) return listing[Symbol.iterator]();
  throw badResult("a listing", "an array or another iterable", listing);
}

/** Whether this is the usual name, which the kernel takes. */
function isPlainAscii(name: string): boolean {
  if (typeof name !== "string" || name.length === 0 || name.length > MAX_NAME_BYTES) return false;
  for (let at = 0; at < name.length; at++) {
    const code = name.charCodeAt(at);
    if (code === 0 || code === SLASH || code >= 0x80) return false;
  }
  return true;
}

/** The bytes in a name. Throws unless the kernel would take it. */
function measureName(name: string): number {
  const length = nameLength(checkText("a name in a listing", name));
  if (name.includes("/") || length > MAX_NAME_BYTES) {
    throw badResult("a name in a listing", `without a slash and at most ${MAX_NAME_BYTES} bytes long`, name);
  }
  return length;
}
