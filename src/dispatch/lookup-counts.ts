import { ROOT_INODE } from "../filesystem/attributes.ts";

const REMEMBERED_FORGETS = 65_536;

/** How often the kernel was told of each inode, less what it has forgotten. */
export class LookupCounts {
  readonly #counts = new Map<number, number>([[ROOT_INODE, 1]]);
  readonly #onForgotten: (inode: number) => void;
  /** When each inode was dropped, kept only while some lookup waits on its handler. */
  readonly #forgottenAt = new Map<number, number>();
  #clock = 0;
  /** Drops before this time are no longer in `#forgottenAt`. */
  #horizon = 0;
  #watchers = 0;

  constructor(onForgotten: (inode: number) => void) {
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

  /** Whether the filesystem was told to forget the inode since `time`, so that an entry picked then is stale. */
  droppedSince(inode: number, time: number): boolean {
    if (this.#counts.has(inode)) return false;
    if ((this.#forgottenAt.get(inode) ?? -1) >= time) return true;
    if (time >= this.#horizon) return false;
    // Too long ago to know, so make it true.
    this.#drop(inode);
    return true;
  }

  #drop(inode: number): void {
    if (this.#watchers > 0) {
      if (this.#forgottenAt.size === REMEMBERED_FORGETS) {
        this.#forgottenAt.clear();
        this.#horizon = this.#clock;
      }
      this.#forgottenAt.set(inode, this.#clock++);
    }
    this.#onForgotten(inode);
  }
}
