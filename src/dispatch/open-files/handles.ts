import type { DirectoryEntry } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Keeping } from "../connection/index.ts";
import type { OpenListing } from "./listing.ts";

/** An open file or directory. */
export interface OpenHandle {
  readonly inode: number;
  /** What the filesystem returned as `handle`. */
  readonly value: unknown;
  /** The flags of open(2), as the filesystem got them. */
  readonly flags: number;
  readonly isDirectory: boolean;
  listing: OpenListing | undefined;
  /** The kernel keeps this directory's listing, so it reads the one that all share. */
  readonly sharesListing?: boolean | undefined;
  /** What an earlier server listed, for the listing to carry on from. */
  listedEarlier?: readonly DirectoryEntry[] | undefined;
  /** Who took a flock(2) lock through this file, if anybody. */
  flockOwner?: bigint | undefined;
  /** The value of `Privileges.capabilitiesSet` when the file was last seen to have no capability. */
  capabilitiesSeen?: number | undefined;
}

/** What the kernel may open by itself. All of that has the number 0. */
type Implicit = Pick<Keeping, "opensFiles" | "opensDirectories">;

function implicitHandle(inode: number, isDirectory: boolean): OpenHandle {
  return { inode, value: undefined, flags: 0, isDirectory, listing: undefined, sharesListing: isDirectory };
}

/** Gives the kernel a number for each open file, whatever value the filesystem uses. Numbers are never used twice. */
export class Handles {
  readonly #open = new Map<number, OpenHandle>();
  #lastId: number;

  readonly #implicit: Implicit;

  constructor(lastId = 0, implicit: Implicit = { opensFiles: false, opensDirectories: false }) {
    this.#lastId = lastId;
    this.#implicit = implicit;
  }

  get size(): number {
    return this.#open.size;
  }

  add(handle: OpenHandle): number {
    if (this.#isImplicit(handle.isDirectory)) return 0;
    this.#open.set(++this.#lastId, handle);
    return this.#lastId;
  }

  /** An earlier server gave the kernel this number. */
  restore(id: number, handle: OpenHandle): void {
    this.#open.set(id, handle);
  }

  /** Part of a directory's listing is about to go to the kernel. */
  listed(_id: number, _position: number, _page: readonly DirectoryEntry[]): void {}

  /** Throws EBADF unless `id` is open on `inode`. */
  get(id: number, inode: number): OpenHandle {
    if (id === 0 && (this.#isImplicit(false) || this.#isImplicit(true)))
      return implicitHandle(inode, !this.#isImplicit(false));
    const handle = this.#open.get(id);
    if (handle?.inode !== inode) throw errno("EBADF");
    return handle;
  }

  file(id: number, inode: number): OpenHandle {
    const handle = this.get(id, inode);
    if (handle.isDirectory) throw errno("EISDIR");
    return handle;
  }

  directory(id: number, inode: number): OpenHandle {
    if (id === 0 && this.#isImplicit(true)) return implicitHandle(inode, true);
    const handle = this.get(id, inode);
    if (!handle.isDirectory) throw errno("ENOTDIR");
    return handle;
  }

  has(id: number): boolean {
    return this.#open.has(id);
  }

  delete(id: number): void {
    this.#open.delete(id);
  }

  takeAll(): OpenHandle[] {
    const all = [...this.#open.values()];
    this.#open.clear();
    return all;
  }

  entries(): IterableIterator<[number, OpenHandle]> {
    return this.#open.entries();
  }

  #isImplicit(isDirectory: boolean): boolean {
    return isDirectory ? this.#implicit.opensDirectories : this.#implicit.opensFiles;
  }
}

/** Who may hold POSIX locks on each inode. The kernel sends no unlock when a file is closed, so the library does. */
export class LockOwners {
  /** For each inode and owner, the open file that it last locked through. */
  readonly #byInode = new Map<number, Map<bigint, OpenHandle>>();

  add(file: OpenHandle, owner: bigint): void {
    const owners = this.#byInode.get(file.inode) ?? new Map<bigint, OpenHandle>();
    this.#byInode.set(file.inode, owners.set(owner, file));
  }

  /** Removes an owner, and returns whether it was there. */
  take(inode: number, owner: bigint): boolean {
    const owners = this.#byInode.get(inode);
    const found = owners?.delete(owner) ?? false;
    if (owners?.size === 0) this.#byInode.delete(inode);
    return found;
  }

  /** The owners that last locked through this file. At its release, they are those of open file description locks. */
  through(file: OpenHandle): bigint[] {
    const owners = this.#byInode.get(file.inode);
    return owners ? [...owners.keys()].filter((owner) => owners.get(owner) === file) : [];
  }
}
