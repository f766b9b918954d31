import type { OpenHandle } from "./handles.ts";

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
