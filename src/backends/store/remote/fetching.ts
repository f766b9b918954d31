// Reading from the store.
import { createHash } from "node:crypto";
import { isBytes } from "../../../../protocol/bytes.ts";
import { quote } from "../../../../protocol/names.ts";
import { errno, unlessMissing } from "../../../filesystem/errors.ts";
import { inParallel, rangesOf } from "../../concurrency.ts";
import { parentOf } from "../keys.ts";
import type { Store, StoreBody, StoredObject, StoreRequestOf } from "../store.ts";
import { type Attempt, type Calls, hasCode, StoreError } from "./calls.ts";

/** Takes bytes that belong at `offset` of the object. */
export type Sink = (bytes: Uint8Array, offset: number) => void;

export interface Listed {
  readonly objects: StoredObject[];
  readonly prefixes: string[];
}

const RANGE_BYTES = 8 * 2 ** 20;
const RANGES_AT_ONCE = 4;

export const changedError = (key: string) =>
  new StoreError("ESTALE", `${quote(key)} was changed or removed by another writer`);

async function* piecesOf(body: StoreBody | undefined, { progress }: Attempt): AsyncIterable<Uint8Array> {
  if (body === undefined || body === null) throw errno("ENOENT");
  for await (const piece of isBytes(body) ? [body] : body) {
    if (!isBytes(piece)) throw new TypeError("a body must be a Uint8Array, or yield them");
    progress();
    yield piece;
  }
}

export class Fetcher {
  readonly #store: Store;
  readonly #calls: Calls;
  readonly #log: (line: string) => void;

  constructor(store: Store, calls: Calls, log: (line: string) => void) {
    this.#store = store;
    this.#calls = calls;
    this.#log = log;
  }

  /** Fails unless the store answers. */
  async check(retryTimeout: number): Promise<void> {
    const list = this.#page({ prefix: "", delimiter: "/", cursor: undefined, limit: 1 });
    await this.#calls.make("Listing", this.#store.name ?? "", list, { retryTimeout });
  }

  /** Every page of a listing, or undefined if there are more than `mostPages`. */
  async list(prefix: string, delimiter: "/" | undefined, mostPages = Infinity): Promise<Listed | undefined> {
    const listed: Listed = { objects: [], prefixes: [] };
    const cursors = new Set<string>();
    let cursor: string | undefined;
    while (cursors.size < mostPages) {
      const page = await this.#make(
        "Listing",
        prefix,
        this.#page({ prefix, delimiter, cursor, limit: undefined }, cursors),
      );
      for (const object of page.objects) listed.objects.push(object);
      for (const group of page.prefixes) listed.prefixes.push(group);
      if (!page.cursor) return listed;
      cursor = page.cursor;
      cursors.add(cursor);
    }
    return undefined;
  }

  /** What is under a file's key now. */
  async stat(key: string, signal?: AbortSignal): Promise<StoredObject | undefined> {
    if (!this.#store.head) return (await this.list(parentOf(key), "/"))?.objects.find((object) => object.key === key);
    const head = async ({ signal, progress }: Attempt) => this.#store.head?.({ key, signal, progress });
    const found = await this.#make("Looking at", key, head, signal).catch(unlessMissing);
    return found ? { ...found, key } : undefined;
  }

  get hasHead(): boolean {
    return this.#store.head !== undefined;
  }

  hasRanges(object: StoredObject): boolean {
    return this.#store.getRange !== undefined && object.version !== undefined;
  }

  /** Gives each byte of the range once, in order. Needs `hasRanges`. Errors: ESTALE. */
  range({ key, version = "" }: StoredObject, start: number, length: number, sink: Sink, signal?: AbortSignal) {
    const end = start + length;
    let offset = start;
    return this.#read(key, signal, async (attempt) => {
      if (offset === end) return;
      const { signal, progress } = attempt;
      const request = { key, offset, length: end - offset, ifVersion: version, signal, progress };
      for await (const piece of piecesOf(await this.#store.getRange?.(request), attempt)) {
        signal.throwIfAborted();
        if (offset + piece.length > end) throw new Error("the store gave more than the range that was asked for");
        sink(piece, offset);
        offset += piece.length;
        if (piece.length > 0) attempt.advanced();
      }
      if (offset < end) throw errno("EAGAIN", "the body ended early");
    });
  }

  /** Gives the first `length` bytes, in any order and perhaps more than once. Errors: ESTALE. */
  download(object: StoredObject, length: number, sink: Sink, signal?: AbortSignal): Promise<void> {
    if (!this.hasRanges(object)) return this.#whole(object, signal, () => clipped(sink, length));
    return inParallel(rangesOf(0, length, RANGE_BYTES), RANGES_AT_ONCE, (range) =>
      this.range(object, range.offset, range.length, sink, signal),
    );
  }

  async digest(object: StoredObject): Promise<string> {
    let hash = createHash("sha256");
    await this.#whole(object, undefined, () => {
      hash = createHash("sha256");
      return (bytes) => hash.update(bytes);
    });
    return hash.digest("hex");
  }

  #whole({ key, size, version }: StoredObject, signal: AbortSignal | undefined, begin: () => Sink): Promise<void> {
    return this.#read(key, signal, async (attempt) => {
      const { signal, progress } = attempt;
      const sink = begin();
      let offset = 0;
      for await (const piece of piecesOf(
        await this.#store.get({ key, ifVersion: version, signal, progress }),
        attempt,
      )) {
        signal.throwIfAborted();
        if (offset + piece.length > size) throw errno("ESTALE");
        sink(piece, offset);
        offset += piece.length;
      }
      // Without versions, a short body cannot be told from a smaller object.
      if (offset < size) throw errno(version === undefined ? "ESTALE" : "EAGAIN", "the body ended early");
    });
  }

  async #read(key: string, signal: AbortSignal | undefined, read: (attempt: Attempt) => Promise<void>): Promise<void> {
    await this.#make("Reading", key, read, signal).catch((error: unknown) => {
      throw hasCode(error, "ENOENT", "ESTALE") ? changedError(key) : error;
    });
  }

  #page(request: Omit<StoreRequestOf<"list">, "signal" | "progress">, cursorsSeen?: ReadonlySet<string>) {
    return async ({ signal, progress }: Attempt) => {
      const page = await this.#store.list({ ...request, signal, progress });
      if (!page?.objects) throw new TypeError("list must return { objects }");
      if (page.cursor && cursorsSeen?.has(page.cursor)) throw new Error("the store gave one cursor twice");
      return { objects: [...page.objects], prefixes: [...(page.prefixes ?? [])], cursor: page.cursor };
    };
  }

  /** A program gets only an errno, so the cause is logged. */
  #make<Result>(verb: string, key: string, call: (attempt: Attempt) => Promise<Result>, signal?: AbortSignal) {
    return this.#calls.make(verb, key, call, { signal }).catch((error: unknown) => {
      const isRoutine = verb !== "Listing" && hasCode(error, "ENOENT", "ESTALE");
      if (error instanceof StoreError && error.cause && !isRoutine) this.#log(`${error.message}.`);
      throw error;
    });
  }
}

function clipped(sink: Sink, length: number): Sink {
  return (bytes, offset) => offset < length && sink(bytes.subarray(0, length - offset), offset);
}
