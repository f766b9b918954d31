import type { DirectoryEntry } from "../filesystem/attributes.ts";
import { errno } from "../filesystem/errors.ts";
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
  /** What an earlier server listed, for the listing to carry on from. */
  listedEarlier?: readonly DirectoryEntry[] | undefined;
  /** Who took a flock(2) lock through this file, if anybody. */
  flockOwner?: bigint | undefined;
  /** The value of `Privileges.capabilitiesSet` when the file was last seen to have no capability. */
  capabilitiesSeen?: number | undefined;
}

/** Gives the kernel a number for each open file, whatever value the filesystem uses. Numbers are never used twice. */
export class Handles {
  readonly #open = new Map<number, OpenHandle>();
  #lastId: number;

  constructor(lastId = 0) {
    this.#lastId = lastId;
  }

  get size(): number {
    return this.#open.size;
  }

  add(handle: OpenHandle): number {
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
}
