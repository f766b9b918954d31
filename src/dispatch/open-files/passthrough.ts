import { OpenReplyFlag } from "../../../protocol/constants.ts";
import { Errno, errnoName } from "../../../protocol/errno.ts";
import type { Opened } from "../../filesystem/requests.ts";
import { checkCount } from "../messages/index.ts";

/** Registers host files with the kernel. `open` gives an id, or a negative errno. */
export interface BackingFiles {
  open(fd: number): number;
  close(id: number): void;
}

/** The kernel fails an open that has any other flag beside PASSTHROUGH. */
const COMPATIBLE_FLAGS = OpenReplyFlag.DIRECT_IO | OpenReplyFlag.PARALLEL_DIRECT_WRITES | OpenReplyFlag.NOFLUSH;

/**
 * Which open inodes bypass the server. The kernel fails an open that differs in this from another of the same inode,
 * or names another backing id, so the first open decides until the last is released.
 */
export class Passthrough {
  readonly #files: BackingFiles;
  readonly #onRefused: (reason: string) => void;
  readonly #inodes = new Map<number, { readonly backingId: number; opens: number }>();
  readonly #refusals = new Set<number>();

  constructor(files: BackingFiles, onRefused: (reason: string) => void) {
    this.#files = files;
    this.#onRefused = onRefused;
  }

  /** Counts an open file, and returns its backing id, or 0. */
  opened(inode: number, { backingFd, directIo, nonSeekable }: Opened<unknown>): number {
    const state = this.#inodes.get(inode) ?? {
      backingId: backingFd === undefined || directIo || nonSeekable ? 0 : this.#register(backingFd),
      opens: 0,
    };
    state.opens++;
    this.#inodes.set(inode, state);
    return state.backingId;
  }

  released(inode: number): void {
    const state = this.#inodes.get(inode);
    if (!state || --state.opens > 0) return;
    this.#inodes.delete(inode);
    if (state.backingId !== 0) this.#files.close(state.backingId);
  }

  #register(fd: number): number {
    const id = this.#files.open(checkCount("backingFd", fd, 2 ** 31 - 1));
    if (id > 0) return id;
    const cure = id === -Errno.ELOOP ? ". It lies on a stacked filesystem: stackedBacking: true allows one level" : "";
    if (!this.#refusals.has(id))
      this.#onRefused(`the kernel refused a backing file with ${errnoName(-id)}, so it is served as usual${cure}`);
    this.#refusals.add(id);
    return 0;
  }
}

/** The flags of an open whose inode has a backing file. One that offered none is sent to the server all the same. */
export function passthroughFlags(flags: number, { backingFd }: Opened<unknown>): number {
  return (
    (flags & COMPATIBLE_FLAGS) | OpenReplyFlag.PASSTHROUGH | (backingFd === undefined ? OpenReplyFlag.DIRECT_IO : 0)
  );
}
