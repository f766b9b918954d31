// Where several threads serve one connection, a request may reach a thread that has never seen its handle.

import { MOST_THREADS } from "../../options/index.ts";
import { checkCount } from "../messages/index.ts";
import { Handles, type OpenHandle } from "./handles.ts";

/** The thread that has a directory open, or undefined if the number is a file's. */
export function directoryThread(id: number): number | undefined {
  return id % 2 === 1 ? ((id - 1) / 2) % MOST_THREADS : undefined;
}

const localId = (id: number) => Math.floor(id / (2 * MOST_THREADS));

/**
 * A file's number is even and holds its handle, so any thread can serve it. A directory's is odd and names the thread
 * that opened it, which keeps its listing.
 */
export class SharedHandles extends Handles {
  readonly #thread: number;

  constructor(thread: number) {
    super();
    this.#thread = thread;
  }

  override add(handle: OpenHandle): number {
    if (handle.isDirectory) return 2 * (super.add(handle) * MOST_THREADS + this.#thread) + 1;
    return handle.value === undefined
      ? 0
      : 2 * (1 + checkCount("a thread-safe filesystem's handle", handle.value, 2 ** 52 - 2));
  }

  override get(id: number, inode: number): OpenHandle {
    if (id % 2 === 1) return super.get(localId(id), inode);
    return { inode, value: id === 0 ? undefined : id / 2 - 1, flags: 0, isDirectory: false, listing: undefined };
  }

  override has(id: number): boolean {
    return id % 2 === 0 || super.has(localId(id));
  }

  override delete(id: number): void {
    if (id % 2 === 1) super.delete(localId(id));
  }
}
