import { Errno } from "../../../../protocol/errno.ts";
import { LookupCounts } from "../../../dispatch/inodes/index.ts";
import { checkCount, checkObject } from "../../../dispatch/messages/index.ts";
import { isStale, withFreshEntries } from "../../../dispatch/operations/index.ts";
import { RequestCaller } from "../../../dispatch/pending/index.ts";
import { type Attributes, type Entry, ROOT_INODE, typeOf } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import { errno, errnoOf } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import type { Handlers } from "../../../filesystem/handlers.ts";
import { isMadeUp, type RememberedNumber } from "../../../filesystem/paths/numbers.ts";
import type { Journal } from "./journal.ts";
import type { KnownInode, Stamp } from "./state.ts";

const GONE: ReadonlySet<number | undefined> = new Set([Errno.ENOENT, Errno.ENOTDIR, Errno.ESTALE]);
const LARGEST_NUMBER = BigInt(Number.MAX_SAFE_INTEGER);

/** The server itself, asking on nobody's behalf. */
export const serverCaller = () => new RequestCaller(process.getuid?.() ?? 0, process.getgid?.() ?? 0, 0);

/** One handler may give as a bigint what another gives as a number, so the size alone decides which it is saved as. */
function stampOf(value: Attributes["birthtime"]): Stamp {
  if (typeof value === "bigint") return value > LARGEST_NUMBER ? BigInt.asUintN(64, value) : Number(value) || undefined;
  const number = Number(value);
  return Number.isInteger(number) && number > Number.MAX_SAFE_INTEGER ? stampOf(BigInt(number)) : number || undefined;
}

/** A number that the path layer made from a name says nothing of which file has that name now. */
export const identityOf = (ino: Stamp): Stamp => (isMadeUp(ino) ? undefined : ino);

/** An inode number may pass to a new file, which the time of birth then tells apart. */
function isSameFile(known: KnownInode, found: Attributes): boolean {
  const ino = identityOf(known.ino);
  if (known.type !== typeOf(found.mode) || ino !== identityOf(stampOf(found.ino))) return false;
  if (ino === undefined || known.birth === undefined || known.birth === found.birthtime) return true;
  const birth = stampOf(found.birthtime);
  return birth === undefined || known.birth === birth;
}

/** The same entry under another id. Each field is named, since an entry's fields may be getters. */
function withId(entry: Entry, inode: number): Entry {
  const { mode, size, nlink, uid, gid, rdev, blocks, blksize, ino, mtime, atime, ctime, attrTimeout, entryTimeout } =
    entry;
  return {
    inode,
    mode,
    size,
    nlink,
    uid,
    gid,
    rdev,
    blocks,
    blksize,
    ino,
    mtime,
    atime,
    ctime,
    attrTimeout,
    entryTimeout,
  };
}

/**
 * Ties the ids that the kernel knows, which last as long as the mount, to the filesystem's, which last as long as this
 * process. An inode from an earlier process is found again by its names, when it is first needed.
 */
export class Bindings {
  /** The filesystem's inodes that are in use. */
  readonly lookups: LookupCounts;
  readonly #journal: Journal;
  readonly #handlers: Handlers;
  readonly #byBound = new Map<number, KnownInode>();
  /** Those not found yet, for hard links that come up under a new name first. */
  readonly #unboundByIno = new Map<Stamp, KnownInode>();
  readonly #searches = new Map<KnownInode, Promise<void>>();
  /** Told of each inode that is found again. */
  onFound: (id: number, attributes: Attributes) => void = () => {};

  constructor(journal: Journal, handlers: Handlers, forget: (inode: number) => Awaitable<void>) {
    const { state } = journal;
    this.#journal = journal;
    this.#handlers = handlers;
    this.lookups = new LookupCounts(forget);
    this.#byBound.set(ROOT_INODE, state.root);
    for (const known of state.inodes.values()) if (known.ino !== undefined) this.#unboundByIno.set(known.ino, known);
    state.onDropped = (known) => {
      this.#unindex(known);
      if (this.#byBound.delete(known.bound)) this.lookups.subtract(known.bound, 1);
    };
  }

  /** The filesystem's inode for an id of the kernel's, or 0 if it must be found first. */
  boundTo(id: number): number {
    return this.#journal.state.inodes.get(id)?.bound ?? 0;
  }

  /** The kernel's id for an inode of the filesystem's, or 0, which names nothing. */
  idOf(inode: number): number {
    return this.#byBound.get(inode)?.id ?? 0;
  }

  /** Resolves with the filesystem's inode. Rejects with ESTALE if no name leads to the same file any more. */
  async find(id: number): Promise<number> {
    const known = this.#journal.state.inodes.get(id);
    if (known?.bound === 0) await this.#search(known);
    if (!known?.bound) throw errno("ESTALE");
    return known.bound;
  }

  /**
   * Finds a name's inode before the name changes. The kernel's locks do not hold back our own lookups, so one that
   * overlapped the change could take another file for the inode.
   */
  pin(parent: number, name: string): Promise<void> | undefined {
    const known = this.#journal.state.child(parent, name);
    return known && (known.bound === 0 || this.#searches.has(known)) ? this.#search(known) : undefined;
  }

  /** Asks the filesystem whether a name exists, and brings what is known of that name up to date. */
  async exists(parent: number, name: string): Promise<boolean> {
    let found = false;
    try {
      await this.lookUp({ parent: await this.find(parent), name, caller: serverCaller() }, (entry) => {
        found = entry !== undefined;
        if (!entry) return;
        const known = this.#recognise(parent, name, entry);
        if (known) return this.#name(parent, name, known);
        this.#journal.record("unnamed", parent, name);
        this.lookups.discard(entry.inode);
      });
    } catch (error) {
      if (!GONE.has(errnoOf(error))) throw error;
    }
    return found;
  }

  /** Calls the filesystem's `lookup`, again if the inode that it gave was forgotten meanwhile. */
  lookUp(request: RequestOf<"lookup">, use: (entry: Entry | undefined) => void): Awaitable<void> {
    const ino = this.#journal.state.child(this.idOf(request.parent), request.name)?.ino;
    const told: typeof request & RememberedNumber = isMadeUp(ino) ? { ...request, earlierIno: ino } : request;
    return withFreshEntries(this, this.#handlers.lookup(told), (entry, since) => {
      if (!entry || !isStale(this, entry, since)) return use(entry ?? undefined);
      return andThen(this.lookups.forgetting(entry.inode), () => this.lookUp(request, use));
    });
  }

  /** Saves an entry that is about to go to the kernel, and returns it under the kernel's id. */
  enter(parent: number, name: string | undefined, entry: Entry): Entry {
    const { record, state } = this.#journal;
    checkCount("an entry's inode", checkObject("an entry", entry).inode);
    let known = this.#recognise(parent, name, entry);
    if (known) {
      this.refresh(known.id, entry);
    } else {
      record("known", state.lastInode + 1, typeOf(entry.mode), stampOf(entry.ino), stampOf(entry.birthtime));
      known = state.inodes.get(state.lastInode) as KnownInode;
      this.#bind(known, entry);
    }
    record("counted", known.id, 1);
    if (name !== undefined) this.#name(parent, name, known);
    return withId(entry, known.id);
  }

  /** Follows a file whose marks change, as they may when it is copied up. A time of birth that moves is of no use. */
  refresh(id: number, attributes: Attributes): void {
    const known = this.#journal.state.inodes.get(id);
    if (!known || id === ROOT_INODE || typeOf(attributes?.mode) !== known.type || isSameFile(known, attributes)) return;
    this.#journal.record("known", id, known.type, stampOf(attributes.ino), undefined);
  }

  #search(known: KnownInode): Promise<void> {
    const search = this.#searches.get(known) ?? this.#tryNames(known).finally(() => this.#searches.delete(known));
    this.#searches.set(known, search);
    return search;
  }

  /** Each lookup either finds the inode, or shows that the name is no longer its own. */
  async #tryNames(known: KnownInode): Promise<void> {
    const { record, state } = this.#journal;
    for (let link = known.names.at(-1); link && known.bound === 0; link = known.names.at(-1)) {
      const { parent, name } = link;
      await this.exists(parent.id, name);
      if (known.bound === 0 && state.child(parent.id, name) === known) record("unnamed", parent.id, name);
    }
  }

  #name(parent: number, name: string, known: KnownInode): void {
    if (this.#journal.state.child(parent, name) !== known) this.#journal.record("named", parent, name, known.id);
  }

  #recognise(parent: number, name: string | undefined, entry: Entry): KnownInode | undefined {
    const bound = this.#byBound.get(entry.inode);
    if (bound || name === undefined) return bound;
    const byName = this.#journal.state.child(parent, name);
    const byIno = (entry.nlink ?? 1) > 1 ? this.#unboundByIno.get(identityOf(stampOf(entry.ino))) : undefined;
    // Without a name it was unlinked, and without a time of birth its number proves nothing.
    const known = byName ?? (byIno?.names.length && byIno.birth !== undefined ? byIno : undefined);
    if (known?.bound !== 0 || !isSameFile(known, entry)) return undefined;
    this.#bind(known, entry);
    this.onFound(known.id, entry);
    return known;
  }

  #bind(known: KnownInode, { inode }: Entry): void {
    known.bound = inode;
    this.#byBound.set(inode, known);
    this.lookups.add(inode);
    this.#unindex(known);
  }

  #unindex(known: KnownInode): void {
    if (this.#unboundByIno.size > 0 && this.#unboundByIno.get(known.ino) === known)
      this.#unboundByIno.delete(known.ino);
  }
}
