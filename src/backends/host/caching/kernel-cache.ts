import { Errno } from "../../../../protocol/errno.ts";
import { errnoOf } from "../../../filesystem/errors.ts";
import type { Notify } from "../../../filesystem/notify.ts";
import type { Connection } from "../../../filesystem/requests.ts";
import { Dropped, type Known } from "./known.ts";
import { Outbox } from "./outbox.ts";

const FIRST_MINOR_WITH_EXPIRY = 38;
const MOST_MISSES = 100_000;
const INODES_AT_ONCE = 16;
/** These wait for a directory's lock, whose holder may need another of the pool's threads. */
const NAMES_AT_ONCE = 2;

/** What fails here is the connection, and the kernel then has nothing cached. */
const ignore = () => {};

/** Takes back what the kernel was told. */
export class KernelCache {
  /** Where no name can be expired, a directory's must have a short timeout, as it is not taken back while it exists. */
  readonly keepsDirectoryNames: boolean;
  readonly #notify: Notify;
  /** The directories that have misses, those that have had them longest first. */
  readonly #missing = new Set<Known>();
  #misses = 0;
  /** Expiring a name, unlike removing it, leaves the mounts and working directories under it alone. */
  #canExpire = true;
  readonly #inodes = new Outbox<Known>(INODES_AT_ONCE);
  readonly #names = new Outbox<Known>(NAMES_AT_ONCE);

  constructor({ notify, protocolMinor }: Connection) {
    this.keepsDirectoryNames = protocolMinor >= FIRST_MINOR_WITH_EXPIRY;
    this.#notify = notify;
  }

  dropAttributes(file: Known): void {
    this.#dropInode(file, { length: 0 });
  }

  /** Drops a directory's listing or a symlink's target, and the attributes. */
  dropContent(file: Known): void {
    if (file.directory) file.directory.isListed = false;
    this.#dropInode(file, {});
  }

  /** `withAllBelow` is for a directory that has gone. The kernel then lets go of its whole tree in one step. */
  dropName(parent: Known, name: string, withAllBelow = false): void {
    this.removeMiss(parent, name);
    const child = parent.directory?.children.get(name);
    child?.unplace();
    if (child?.directory && !withAllBelow && !this.keepsDirectoryNames) return;
    const send = (expireOnly: boolean): Promise<unknown> =>
      this.#notify.invalidateEntry({ parent: parent.inode, name, expireOnly, unordered: true }).catch((error) => {
        if (!expireOnly || errnoOf(error) !== Errno.EOPNOTSUPP) return undefined;
        this.#canExpire = false;
        return send(false);
      });
    this.#names.add(parent, () => (parent.isForgotten ? undefined : send(this.#canExpire && !withAllBelow)));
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

  #dropInode(file: Known, range: { readonly length?: number }): void {
    file.drop(Dropped.everything);
    const send = () => this.#notify.invalidateInode({ inode: file.inode, ...range, unordered: true }).catch(ignore);
    this.#inodes.add(file.directory ? file : (file.parent ?? file), () => (file.isForgotten ? undefined : send()));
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
