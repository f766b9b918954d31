/** A file, by its inode or by its absolute path within the mount. */
export type FileTarget = { readonly inode: number } | { readonly path: string };

/** A name in a directory, or the last name of a path. */
export type NameTarget = { readonly parent: number; readonly name: string } | { readonly path: string };

/** Notifications go one at a time, in order, and one that waits for a lock holds up those behind it. */
interface Ordering {
  /** Send this one beside the others. It takes a thread of libuv's pool for as long as it waits. Default false. */
  readonly unordered?: boolean;
}

/**
 * Tells the kernel of changes that did not come through the mount. What the kernel has not cached is no error, and
 * nor is a mount that has ended.
 *
 * Each method resolves once the kernel has acted. It is safe to await inside a handler: where the kernel waits for a
 * request that was under way at the call, the method resolves after 100 ms, and takes effect when that request ends.
 * Under the writeback cache, the kernel keeps its own size and mtime of a file until it forgets the inode.
 * Errors: EOPNOTSUPP if the kernel is too old, EINVAL for a malformed target.
 */
export interface Notify {
  /** Drops all that is cached of a path: attributes, content or listing, and the name itself. */
  invalidate(path: string): Promise<void>;

  /** Drops a file's attributes, and its content from `offset` (default 0) for `length` bytes (default: all). */
  invalidateInode(file: FileTarget & Ordering & { readonly offset?: number; readonly length?: number }): Promise<void>;

  /**
   * Makes the kernel look a name up again. With `expireOnly` (Linux 6.2), mounts and working directories under the
   * name stay, if it still leads to the same inode.
   */
  invalidateEntry(entry: NameTarget & Ordering & { readonly expireOnly?: boolean }): Promise<void>;

  /** A name was removed. As `invalidateEntry`, and its file loses the link. Errors: ENOTEMPTY, EBUSY. */
  delete(entry: NameTarget): Promise<void>;

  /** Puts bytes into the page cache at `offset` (default 0), and grows the cached size to hold them. */
  store(file: FileTarget & { readonly offset?: number; readonly data: Uint8Array }): Promise<void>;

  /** Resolves with the cached bytes from `offset` (default 0), up to the first gap, `size` or `maxWrite`. */
  retrieve(file: FileTarget & { readonly offset?: number; readonly size: number }): Promise<Buffer>;

  /** Wakes the callers of poll(2) who gave this `pollHandle`. They then poll again. */
  wakePoll(pollHandle: bigint): Promise<void>;

  /** Makes the kernel look every name up again, which detaches whatever is mounted on them. Needs Linux 6.16. */
  nextEpoch(): Promise<void>;

  /** Asks the kernel to forget those of the inodes that nothing uses. Needs Linux 6.18. */
  prune(inodes: Iterable<number>): Promise<void>;
}

const counts = new WeakMap<Notify, number>();

export function countNotification(notify: Notify): void {
  counts.set(notify, notificationsGiven(notify) + 1);
}

/** How many notifications a mount has been given, whether or not the kernel knew their files. */
export function notificationsGiven(notify: Notify | undefined): number {
  return (notify && counts.get(notify)) ?? 0;
}
