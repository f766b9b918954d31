import { type Notify, notificationsGiven } from "../notify.ts";

const MOST_PATHS = 4096;

/** A point in the history of changes. */
export interface Moment {
  readonly version: number;
  readonly notifications: number;
}

/** Which paths have changed since a listing was taken, and so outdated the attributes in it. */
export class RecentChanges {
  notify: Notify | undefined;
  /** Grows with each change made through the mount. */
  version = 0;
  /** The version of each path's last change, if anybody will ask. */
  readonly #versions: Map<string, number> | undefined;
  /** Up to this version, any path may have changed. */
  #forgotten = 0;

  constructor(byPath: boolean) {
    this.#versions = byPath ? new Map() : undefined;
  }

  get now(): Moment {
    return { version: this.version, notifications: notificationsGiven(this.notify) };
  }

  note(path: string): void {
    this.#versions?.set(path, this.version + 1);
    if (this.#versions?.size === MOST_PATHS) this.noteAll();
    else this.version++;
  }

  /** A name was made or removed, which changes its directory too. */
  noteName(path: string): void {
    this.note(path);
    this.note(path.slice(0, path.lastIndexOf("/")));
  }

  noteAll(): void {
    this.#versions?.clear();
    this.#forgotten = ++this.version;
  }

  /** Whether what was seen of a path at that moment still holds. */
  spare(path: string, { version, notifications }: Moment, hasOtherNames: boolean): boolean {
    if (notifications !== notificationsGiven(this.notify)) return false;
    if (version === this.version) return true;
    return !hasOtherNames && version >= this.#forgotten && version >= (this.#versions?.get(path) ?? 0);
  }
}
