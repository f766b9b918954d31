import { unlessFailing } from "../../../filesystem/errors.ts";
import { type Reader, readOnEventLoop } from "../../../sys/event-loop.ts";
import { Change, Inotify, watchesAllowed } from "../../../sys/inotify.ts";
import type { Known } from "./known.ts";

export const NAME_CHANGES = Change.CREATE | Change.DELETE | Change.MOVED_FROM | Change.MOVED_TO;
export const DATA_CHANGES = Change.MODIFY | Change.CLOSE_WRITE;
export const EVERY_CHANGE = NAME_CHANGES | DATA_CHANGES | Change.ATTRIB;

/** Editors and build tools need the user's watches too. */
const SHARE_OF_WATCHES = 1 / 8;
const MOST_WATCHES = 65_536;
/** Events that follow others gather for this long, so that each file is looked at once. */
const GATHERING_MILLISECONDS = 20;

/** A host directory that a directory of the mount is made of. */
export interface Part {
  readonly fd: number;
  readonly volume: number;
  readonly isLocal: boolean;
}

/** The directory is undefined if events were lost. */
type OnChange = (directory: Known | undefined, mask: number, name: string) => void;

/** One mount's share of the user's inotify watches. */
export class Watches {
  readonly #inotify = Inotify.open();
  readonly #allowed = Math.min(Math.floor(watchesAllowed() * SHARE_OF_WATCHES), MOST_WATCHES);
  readonly #directories = new Map<number, Known>();
  readonly #onChange: OnChange;
  readonly #socket: Reader | undefined;
  #gathering: NodeJS.Timeout | undefined;

  constructor(onChange: OnChange) {
    this.#onChange = onChange;
    const inotify = this.#inotify;
    if (!inotify) return;
    const callback = (length: number) => {
      inotify.report(length, this.#report);
      this.drain();
      this.#gathering = setTimeout(() => this.#socket?.resume(), GATHERING_MILLISECONDS).unref();
      return false;
    };
    this.#socket = readOnEventLoop(inotify.fd, { buffer: () => inotify.buffer, callback }).unref();
  }

  /** Watches all the parts that `eachPart` lends, or none. Returns whether that differs from before. */
  watch(known: Known, eachPart: (use: (part: Part) => void) => void): boolean {
    const { directory } = known;
    if (!directory) return false;
    const watches: number[] = [];
    const volumes: number[] = [];
    let isComplete = true;
    const finished = unlessFailing(() => {
      eachPart(({ fd, volume, isLocal }) => {
        const watch = isLocal ? this.#add(known, fd) : undefined;
        if (watch === undefined) isComplete = false;
        else watches.push(watch);
        volumes.push(volume);
      });
      return true;
    });
    const before = directory.watches;
    directory.watches = finished && isComplete ? watches : [];
    directory.volumes = directory.watches.length > 0 ? volumes : [];
    for (const watch of [...before, ...watches]) if (!directory.watches.includes(watch)) this.#remove(watch);
    return before.join() !== directory.watches.join();
  }

  unwatch(known: Known): void {
    if (known.isWatchedDirectory) this.watch(known, () => {});
  }

  /** Reports the events that have come so far. */
  drain(): void {
    this.#inotify?.drain(this.#report);
  }

  close(): void {
    clearTimeout(this.#gathering);
    this.#socket?.destroy();
    this.#inotify?.close();
  }

  #add(known: Known, fd: number): number | undefined {
    const isFull = this.#directories.size >= this.#allowed;
    if (isFull && !known.isWatchedDirectory) return undefined;
    const watch = this.#inotify?.add(fd, EVERY_CHANGE) ?? -1;
    // A directory that is bound in two places has one watch.
    if (watch < 0 || (this.#directories.get(watch) ?? known) !== known) return undefined;
    this.#directories.set(watch, known);
    if (this.#directories.size <= this.#allowed) return watch;
    this.#remove(watch);
    return undefined;
  }

  #remove(watch: number): void {
    if (this.#directories.delete(watch)) this.#inotify?.remove(watch);
  }

  readonly #report = (watch: number, mask: number, name: string): void => {
    const directory = this.#directories.get(watch);
    if (directory || mask & Change.OVERFLOW) this.#onChange(directory, mask, name);
  };
}
