// inotify does not say who made a change, so each is checked against what the kernel was told. A change that came
// through the mount then costs the kernel nothing of its cache.
import { performance } from "node:perf_hooks";
import { ROOT_INODE } from "../../../filesystem/attributes.ts";
import { unlessFailing } from "../../../filesystem/errors.ts";
import type { Handlers } from "../../../filesystem/handlers.ts";
import type { Connection } from "../../../filesystem/requests.ts";
import { Change } from "../../../sys/inotify.ts";
import { MountChanges } from "../../../sys/mounts/changes.ts";
import type { Stat } from "../../../sys/stat.ts";
import { KernelCache } from "./kernel-cache.ts";
import { Dropped, Known } from "./known.ts";
import { mountsInside, SERVER, type Source } from "./source.ts";
import { DATA_CHANGES, EVERY_CHANGE, NAME_CHANGES, Watches } from "./watches.ts";

const ITSELF = "";
const ANYTHING = EVERY_CHANGE | Change.IS_DIRECTORY;
/** Requests wait no longer than this while changes are checked. */
const SLICE_MILLISECONDS = 2;
const MOUNT_CHECK_MILLISECONDS = 400;
/** Stands for the result of a look that failed. */
const UNKNOWN = Symbol();

function looking(look: () => unknown): Stat | undefined | typeof UNKNOWN {
  try {
    return look() as Stat | undefined;
  } catch {
    // The kernel is made to ask, and its caller gets the error.
    return UNKNOWN;
  }
}

/** Learns of changes behind a mount, and takes back what they outdate. */
export class Watcher {
  readonly known = new Map<number, Known>();
  readonly cache: KernelCache;
  readonly watches = new Watches((directory, mask, name) => this.#changed(directory, mask, name));
  readonly #inner: Handlers;
  readonly #source: Source;
  /** For each directory, the names to check and what has happened to them. */
  readonly #suspects = new Map<Known, Map<string, number>>();
  readonly #mountChanges = new MountChanges();
  readonly #mountTimer = setInterval(() => this.#checkMounts(), MOUNT_CHECK_MILLISECONDS).unref();
  /** Undefined while they cannot be read. */
  #mounts: string | undefined;
  #checking: NodeJS.Immediate | undefined;

  constructor(inner: Handlers, source: Source, connection: Connection) {
    this.#inner = inner;
    this.#source = source;
    this.cache = new KernelCache(connection);
    this.#mounts = this.#mountsInside();
    const root = new Known(ROOT_INODE, this.statOf(ROOT_INODE));
    this.known.set(ROOT_INODE, root);
    this.watch(root);
  }

  statOf(inode: number): Stat {
    return this.#inner.getattr({ inode, handle: undefined, caller: SERVER }) as Stat;
  }

  /** Returns whether the directory's watches have changed. */
  watch(directory: Known): boolean {
    return this.watches.watch(directory, (use) => this.#source.eachPart(directory.inode, use));
  }

  /** Drops a file's attributes if `stat` shows that they are out of date. */
  compare(file: Known, stat: Stat, mask = 0): void {
    if (mask & DATA_CHANGES) file.dataTime = undefined;
    if (file.isOutdatedBy(stat, (mask & Change.ATTRIB) !== 0)) this.cache.dropAttributes(file);
  }

  /** Takes back a file's name. No watch need see it from now on, so its attributes go too, and all that it holds. */
  disown(file: Known, hasGone = false): void {
    this.cache.dropAttributes(file);
    if (file.parent) this.cache.dropName(file.parent, file.name, hasGone && file.directory !== undefined);
    if (!file.isWatchedDirectory) return;
    this.watches.unwatch(file);
    this.#checkAfresh(file);
  }

  /** Takes back a name whose file we have lost sight of. */
  disownName(parent: Known, name: string): void {
    const entry = this.cache.keepsDirectoryNames ? undefined : this.#lookUp(parent, name);
    if (entry && entry !== UNKNOWN) {
      const found = this.known.get(entry.inode);
      if (!found) this.#inner.forget({ inode: entry.inode });
      if (found?.directory) return;
    }
    this.cache.dropName(parent, name);
  }

  forget(inode: number): void {
    const file = this.known.get(inode);
    if (!file || inode === ROOT_INODE) return;
    this.known.delete(inode);
    file.isForgotten = true;
    file.unplace();
    if (!file.directory) return;
    this.watches.unwatch(file);
    this.cache.forget(file);
    this.#suspects.delete(file);
  }

  close(): void {
    clearInterval(this.#mountTimer);
    clearImmediate(this.#checking);
    this.#mountChanges.close();
    this.watches.close();
  }

  #changed(directory: Known | undefined, mask: number, hostName: string): void {
    if (!directory) {
      this.#suspectEverything();
      return;
    }
    const name = hostName === ITSELF || !this.#source.affectedBy ? hostName : this.#source.affectedBy(hostName);
    if (name === undefined) return;
    if (mask & NAME_CHANGES) {
      if (directory.directory?.isListed) this.cache.dropContent(directory);
      this.#suspect(directory, ITSELF, 0);
    }
    this.#suspect(directory, name, name === hostName ? mask : ANYTHING);
    const mayHaveOtherParts = name === ITSELF && (name !== hostName || mask & Change.IGNORED);
    if (mayHaveOtherParts && directory.parent) this.#suspect(directory.parent, directory.name, ANYTHING);
  }

  #suspect(directory: Known, name: string, mask: number): void {
    const names = this.#suspects.get(directory) ?? new Map<string, number>();
    this.#suspects.set(directory, names.set(name, mask | (names.get(name) ?? 0)));
    this.#checking ??= setImmediate(this.#checkSuspects);
  }

  #suspectAllIn(known: Known): void {
    const { directory } = known;
    if (!directory) return;
    if (directory.isListed) this.cache.dropContent(known);
    for (const name of [ITSELF, ...directory.children.keys(), ...(directory.misses ?? [])])
      this.#suspect(known, name, ANYTHING);
  }

  #suspectEverything(): void {
    for (const known of this.known.values()) this.#suspectAllIn(known);
  }

  readonly #checkSuspects = (): void => {
    const deadline = performance.now() + SLICE_MILLISECONDS;
    for (const [directory, names] of this.#suspects) {
      for (const [name, mask] of names) {
        names.delete(name);
        if (name === ITSELF) this.#checkItself(directory, mask);
        else this.#checkName(directory, name, mask);
        if (performance.now() < deadline) continue;
        // The others get their turn first.
        if (this.#suspects.delete(directory)) this.#suspects.set(directory, names);
        this.#checking = setImmediate(this.#checkSuspects);
        return;
      }
      this.#suspects.delete(directory);
    }
    this.#checking = undefined;
  };

  #checkItself(directory: Known, mask: number): void {
    if (directory.dropped === Dropped.everything) return;
    const stat = looking(() => this.statOf(directory.inode));
    if (stat && stat !== UNKNOWN) this.compare(directory, stat, mask);
    else this.cache.dropAttributes(directory);
  }

  #lookUp(parent: Known, name: string): ReturnType<typeof looking> {
    return looking(() => this.#inner.lookup({ parent: parent.inode, name, caller: SERVER }));
  }

  #checkName(parent: Known, name: string, mask: number): void {
    const child = parent.directory?.children.get(name);
    const isMiss = parent.directory?.misses?.has(name) ?? false;
    // A new name may be a hard link to a file that the kernel knows.
    if (!child && !isMiss && !(mask & Change.CREATE)) return;
    const entry = this.#lookUp(parent, name);
    if (isMiss && entry) this.cache.dropName(parent, name);
    const found = entry && entry !== UNKNOWN ? this.known.get(entry.inode) : undefined;
    if (child && child !== found) this.disown(child, entry !== UNKNOWN);
    if (!entry || entry === UNKNOWN) return;
    if (!found) this.#inner.forget({ inode: entry.inode });
    else if (found.isKeptLong) this.compare(found, entry, mask);
    if (found?.isWatchedDirectory && mask & Change.IS_DIRECTORY && this.watch(found)) this.#checkAfresh(found);
  }

  /** A directory has other watches now, or none. */
  #checkAfresh(first: Known): void {
    const directories = [first];
    for (const known of directories) {
      if (known.isWatchedDirectory) {
        this.#suspectAllIn(known);
        continue;
      }
      this.cache.dropContent(known);
      for (const name of known.directory?.misses ?? []) this.cache.dropName(known, name);
      for (const child of known.directory?.children.values() ?? []) {
        if (child.isWatchedDirectory) directories.push(child);
        this.watches.unwatch(child);
        this.disown(child);
      }
    }
  }

  #mountsInside(): string | undefined {
    const inside = unlessFailing(() => mountsInside(this.#source));
    return inside?.map(({ id, target }) => `${id} ${target}`).join("\0");
  }

  /** inotify says nothing of a mount that covers a name. */
  #checkMounts(): void {
    const before = this.#mounts;
    if (!this.#mountChanges.take() && before !== undefined) return;
    this.#mounts = this.#mountsInside();
    if (this.#mounts !== before) this.#suspectEverything();
  }
}
