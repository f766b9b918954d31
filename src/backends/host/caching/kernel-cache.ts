import { Errno } from "../../../../protocol/errno.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Notify } from "../../../filesystem/notify.ts";
import { Dropped, type Known } from "./known.ts";

const MOST_MISSES = 100_000;

/** What fails here is the connection, and the kernel then has nothing cached. */
const ignore = () => {};

/** Takes back what the kernel was told. */
export class KernelCache {
  readonly #notify: Notify;
  /** The directories that have misses, those that have had them longest first. */
  readonly #missing = new Set<Known>();
  #misses = 0;
  /** Expiring a name, unlike removing it, leaves the mounts and working directories under it alone. */
  #expireOnly = true;

  constructor(notify: Notify) {
    this.#notify = notify;
  }

  dropAttributes(file: Known): void {
    file.drop(Dropped.everything);
    this.#notify.invalidateInode({ inode: file.inode, length: 0 }).catch(ignore);
  }

  /** Drops a directory's listing or a symlink's target, and the attributes. */
  dropContent(file: Known): void {
    if (file.directory) file.directory.isListed = false;
    file.drop(Dropped.everything);
    this.#notify.invalidateInode({ inode: file.inode }).catch(ignore);
  }

  dropName(parent: Known, name: string): void {
    this.removeMiss(parent, name);
    parent.directory?.children.get(name)?.unplace();
    const expireOnly = this.#expireOnly;
    this.#notify.invalidateEntry({ parent: parent.inode, name, expireOnly }).catch((error) => {
      if (!expireOnly || errnoOf(error) !== Errno.EOPNOTSUPP) return;
      this.#expireOnly = false;
      this.#notify.invalidateEntry({ parent: parent.inode, name }).catch(ignore);
    });
  }

  /** Drops every name at once, where the kernel can. */
  dropAllNames(): void {
    this.#notify.nextEpoch().catch(ignore);
  }

  addMiss(parent: Known, name: string): void {
    const { directory } = parent;
    if (!directory || directory.misses?.has(name)) return;
    if (this.#misses === MOST_MISSES) this.#dropOldestMiss();
    directory.misses ??= new Set();
    directory.misses.add(name);
    this.#missing.add(parent);
    this.#misses++;
  }

  removeMiss(parent: Known, name: string): void {
    if (parent.directory?.misses?.delete(name)) this.#misses--;
  }

  /** The kernel has forgotten a directory, and its misses with it. */
  forget(parent: Known): void {
    this.#misses -= parent.directory?.misses?.size ?? 0;
    this.#missing.delete(parent);
  }

  #dropOldestMiss(): void {
    for (const parent of this.#missing) {
      const [name] = parent.directory?.misses ?? [];
      if (name !== undefined) {
        this.dropName(parent, name);
        return;
      }
      this.#missing.delete(parent);
    }
  }
}
