// Changing the store. Each change names the object that it expects to replace.
import { createHash } from "node:crypto";
import { Gate, inParallel, rangesOf } from "../../concurrency.ts";
import { isMarker } from "../keys.ts";
import type { Snapshot } from "../staging/scratch.ts";
import type { Store, StoredObject, StoreUpload } from "../store.ts";
import { type Attempt, type CallOptions, type Calls, hasCode, StoreError } from "./calls.ts";
import { changedError, type Fetcher } from "./fetching.ts";

const MIB = 2 ** 20;
/** A store may hold each body in memory. */
const LARGE_BODIES_AT_ONCE = 4;
/** Work that shows no progress gets one more `stallTimeout` for so many bytes. */
const SENT_PER_STALL = 2 * MIB;
const COPIED_PER_STALL = 256 * MIB;
/** Times that a multipart upload is begun, if the store loses it. */
const MULTIPART_STARTS = 3;

/** What a key is thought to hold: an object, of a version if the store has them, or with null none. */
export type Base = Pick<StoredObject, "version"> | null;

export interface KnownObject extends StoredObject {
  /** For one that was stored from here, whose `mtime` is not known until it is listed: when that was, by our clock. */
  readonly writtenAt?: number;
}

export interface Destination {
  readonly key: string;
  readonly base: Base;
  readonly metadata: StoredObject["metadata"];
  /** An earlier try may have taken effect, so a conflict may be with ourselves. */
  isInDoubt: boolean;
  /** Told the id of a multipart upload when it starts. */
  readonly onMultipart?: (id: string) => void;
}

/** Two writers who make one directory do not conflict. */
function conditionOf({ key, base }: Destination): string | null | undefined {
  if (isMarker(key)) return undefined;
  return base === null ? null : base.version;
}

function uploadOf(content: Snapshot | undefined, offset: number, size: number, attempt: Attempt): StoreUpload {
  return {
    size,
    async bytes() {
      attempt.allow(1 + size / SENT_PER_STALL);
      return content ? content.file.bytes(offset, size) : new Uint8Array();
    },
    async *stream() {
      for await (const piece of content?.file.pieces(offset, size) ?? []) {
        attempt.progress();
        yield piece;
      }
    },
  };
}

async function digestOf(content: Snapshot | undefined): Promise<string> {
  const hash = createHash("sha256");
  for await (const piece of content?.file.pieces(0, content.size) ?? []) hash.update(piece);
  return hash.digest("hex");
}

export class Sender {
  readonly #store: Store;
  readonly #calls: Calls;
  readonly #fetcher: Fetcher;
  readonly #largeBodies = new Gate(LARGE_BODIES_AT_ONCE);

  constructor(store: Store, calls: Calls, fetcher: Fetcher) {
    this.#store = store;
    this.#calls = calls;
    this.#fetcher = fetcher;
  }

  /** Without `content`, the object is empty. Errors: ESTALE. */
  put(to: Destination, content: Snapshot | undefined, signal?: AbortSignal): Promise<StoredObject> {
    const { key, metadata } = to;
    const size = content?.size ?? 0;
    const { multipart } = this.#store;
    const partSize = Math.max(multipart?.partSize ?? 8 * MIB, Math.ceil(size / (multipart?.maxParts ?? 10_000)));
    const putWhole = (options: CallOptions) =>
      this.#send(key, size, options, async (attempt) => {
        const { signal, progress } = attempt;
        const body = uploadOf(content, 0, size, attempt);
        return this.#store.put?.({ key, body, metadata, ifVersion: conditionOf(to), signal, progress });
      });
    const putParts = async (options: CallOptions) => {
      for (let starts = 1; ; starts++) {
        try {
          return await this.#putInParts(to, content, partSize, options);
        } catch (error) {
          if (!hasCode(error, "ENOENT") || starts === MULTIPART_STARTS) throw error;
          // An upload is also unknown once it is finished.
          if (to.isInDoubt) await this.#checkBase(to, signal);
        }
      }
    };
    return this.#write(to, size, signal, multipart && size > partSize ? putParts : putWhole, () => digestOf(content));
  }

  /** Errors: ESTALE, and EOPNOTSUPP if the store cannot. */
  async copy(to: Destination, from: StoredObject, signal?: AbortSignal): Promise<StoredObject> {
    if (!this.#store.copy) throw new StoreError("EOPNOTSUPP", "the store cannot copy");
    const { key, metadata } = to;
    const { size } = from;
    const copy = async ({ signal, progress, allow }: Attempt) => {
      allow(1 + size / COPIED_PER_STALL);
      const source = { from: from.key, ifSourceVersion: from.version, size };
      return this.#store.copy?.({ key, ...source, metadata, ifVersion: conditionOf(to), signal, progress });
    };
    const write = (options: CallOptions) => this.#calls.make("Copying to", key, copy, options);
    const copied = await this.#write(to, size, signal, write, () => this.#fetcher.digest(from));
    return { ...copied, metadata: metadata ?? from.metadata };
  }

  /** Errors: ESTALE. */
  async remove(key: string, base: Base): Promise<void> {
    if (!base) return;
    const ifVersion = isMarker(key) ? undefined : base.version;
    const remove = async ({ signal, progress }: Attempt) => this.#store.delete?.({ key, ifVersion, signal, progress });
    try {
      await this.#calls.make("Removing", key, remove);
    } catch (error) {
      if (!hasCode(error, "ENOENT", "ESTALE")) throw error;
      if (hasCode(error, "ESTALE") && (await this.#fetcher.stat(key))) throw changedError(key);
    }
  }

  /** Parts that stay cost only space, so a failure is not worth a wait. */
  async abandon(key: string, id: string): Promise<void> {
    const abort = async ({ signal, progress }: Attempt) => this.#store.multipart?.abort({ key, id, signal, progress });
    await this.#calls.make("Dropping the parts of", key, abort, { retryTimeout: 1 }).catch(() => {});
  }

  async #write(
    to: Destination,
    size: number,
    signal: AbortSignal | undefined,
    write: (options: CallOptions) => Promise<unknown>,
    digest: () => Promise<string>,
  ): Promise<KnownObject> {
    const { key, metadata } = to;
    const onDoubt = () => {
      to.isInDoubt = true;
    };
    try {
      const written = (await write({ signal, onDoubt })) as Base | undefined;
      return { key, size, metadata, version: written?.version, writtenAt: Date.now() };
    } catch (error) {
      const isConflict = hasCode(error, "ESTALE") || (to.base !== null && hasCode(error, "ENOENT"));
      if (!isConflict) throw error;
      // Only in doubt: two writers who both add one to a counter store the same bytes, and one of them must fail.
      const found = to.isInDoubt ? await this.#fetcher.stat(key, signal) : undefined;
      if (found?.size !== size || (await this.#fetcher.digest(found)) !== (await digest())) throw changedError(key);
      return { key, size, metadata, version: found.version, writtenAt: Date.now() };
    }
  }

  async #checkBase(to: Destination, signal: AbortSignal | undefined): Promise<void> {
    const expected = conditionOf(to);
    const found =
      expected !== undefined && this.#fetcher.hasHead ? await this.#fetcher.stat(to.key, signal) : undefined;
    if (found?.version !== undefined && found.version !== expected) throw changedError(to.key);
  }

  #send<Result>(key: string, size: number, options: CallOptions, call: (attempt: Attempt) => Promise<Result>) {
    const send = () => this.#calls.make("Storing", key, call, options);
    return size > MIB ? this.#largeBodies.pass(send) : send();
  }

  async #putInParts(to: Destination, content: Snapshot | undefined, partSize: number, options: CallOptions) {
    const multipart = this.#store.multipart as NonNullable<Store["multipart"]>;
    const { key, metadata } = to;
    const size = content?.size ?? 0;
    const ifVersion = conditionOf(to);
    // Nothing shows before the last call, so only that one can leave a doubt.
    const harmless = { signal: options.signal };
    const id = await this.#send(key, 0, harmless, async ({ signal, progress }) =>
      multipart.start({ key, metadata, signal, progress }),
    );
    to.onMultipart?.(id);
    try {
      const parts: string[] = [];
      await inParallel(rangesOf(0, size, partSize), LARGE_BODIES_AT_ONCE, async ({ offset, length }, index) => {
        parts[index] = await this.#send(key, length, harmless, async (attempt) => {
          const { signal, progress } = attempt;
          const body = uploadOf(content, offset, length, attempt);
          return multipart.put({ key, id, number: index + 1, body, signal, progress });
        });
      });
      // Some servers ignore the condition on the last call. A look just before it leaves them a short gap.
      await this.#checkBase(to, options.signal);
      return await this.#send(key, 0, options, async ({ signal, progress, allow }) => {
        allow(1 + size / COPIED_PER_STALL);
        return multipart.finish({ key, id, parts, ifVersion, signal, progress });
      });
    } catch (error) {
      await this.abandon(key, id);
      throw error;
    }
  }
}
