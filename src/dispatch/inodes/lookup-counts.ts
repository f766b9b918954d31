import { ROOT_INODE } from "../../filesystem/attributes.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";

const REMEMBERED_FORGETS = 65_536;

/** How often the kernel was told of each inode, less what it has forgotten. */
export class LookupCounts {
  readonly #counts = new Map<number, number>([[ROOT_INODE, 1]]);
  readonly #onForgotten: (inode: number) => Awaitable<void>;
  /** When each inode was dropped, kept only while some lookup waits on its handler. */
  readonly #forgottenAt = new Map<number, number>();
  /** The inodes whose `forget` handler has not settled. */
  readonly #forgetting = new Map<number, PromiseLike<void>>();
  #clock = 0;
  /** Drops before this time are no longer in `#forgottenAt`. */
  #horizon = 0;
  #watchers = 0;

  constructor(onForgotten: (inode: number) => Awaitable<void>) {
    this.#onForgotten = onForgotten;
  }

  get size(): number {
    return this.#counts.size;
  }

  has(inode: number): boolean {
    return this.#counts.has(inode);
  }

  /** An entry reached the kernel. */
  add(inode: number): void {
    this.#counts.set(inode, (this.#counts.get(inode) ?? 0) + 1);
  }

  /** An earlier server told the kernel of the inode. */
  restore(inode: number, count: number): void {
    this.#counts.set(inode, count);
  }

  /** The kernel forgot `count` of the times that it was told. */
  subtract(inode: number, count: number): void {
    const known = this.#counts.get(inode);
    if (known === undefined || inode === ROOT_INODE) return;
    if (known > count) {
      this.#counts.set(inode, known - count);
      return;
    }
    this.#counts.delete(inode);
    this.#drop(inode);
  }

  /** A handler returned an entry that the kernel never got. */
  discard(inode: number): void {
    if (!this.#counts.has(inode)) this.#drop(inode);
  }

  /** Starts noting drops, on behalf of a handler that may have picked an inode already. Returns the time. */
  watch(): number {
    this.#watchers++;
    return this.#clock;
  }

  unwatch(): void {
    if (--this.#watchers === 0 && this.#forgottenAt.size > 0) this.#forgottenAt.clear();
  }

  /** The filesystem's work on forgetting the inode, if it is still at it. Until then, an entry for it is stale. */
  forgetting(inode: number): PromiseLike<void> | undefined {
    return this.#forgetting.size === 0 ? undefined : this.#forgetting.get(inode);
  }

  /** Whether the filesystem was forgetting the inode at any point since `time`, so that an entry picked then is stale. */
  droppedSince(inode: number, time: number): boolean {
    // Even if the kernel knows the id again, it may now stand for another file.
    if (this.forgetting(inode) || (this.#forgottenAt.get(inode) ?? -1) >= time) return true;
    if (time >= this.#horizon) return false;
    // Too long ago to know, so make it true.
    this.discard(inode);
    return true;
  }

  #drop(inode: number): void {
    this.#noteDrop(inode);
    const work = this.#onForgotten(inode);
    if (!work) return;
    const done = work.then(() => {
      if (this.#forgetting.get(inode) === done) this.#forgetting.delete(inode);
      this.#noteDrop(inode);
    });
    this.#forgetting.set(inode, done);
  }

  #noteDrop(inode: number): void {
    if (this.#watchers === 0) return;
    if (this.#forgottenAt.size === REMEMBERED_FORGETS) {
      this.#forgottenAt.clear();
      this.#horizon = this.#clock;
    }
    this.#forgottenAt.set(inode, this.#clock++);
  }
}

/** For one thread of several, which may never have seen an inode. Every inode passes as known, and none is ever forgotten. */
export class UncountedInodes extends LookupCounts {
  override has(): boolean {
    return true;
  }

  override add(): void {}
}
