// What a filesystem should hold after some calls. It shares no code with any backend.
import { posix } from "node:path";
import type { FileHandle } from "../../file-handle.ts";
import type { Keepable } from "../trial.ts";

export type EntryType = "file" | "directory" | "symlink";

/** A file of any type. An attribute that is undefined may have any value. */
export class Entry {
  readonly type: EntryType;
  /** A file's content, or a symlink's target. */
  data: Buffer = Buffer.alloc(0);
  readonly children = new Map<string, Entry>();
  readonly xattrs = new Map<string, Buffer>();
  mode: number | undefined;
  uid: number | undefined;
  gid: number | undefined;
  /** In seconds. */
  mtime: number | "recent" | undefined;
  links = 0;
  opens = 0;
  /** It has been opened with directIo, or never, so that it need not know its size. */
  isDirect = true;

  constructor(type: EntryType, mode?: number) {
    this.type = type;
    this.mode = mode;
  }

  write(data: Buffer, offset: number): void {
    this.resize(Math.max(this.data.length, offset + data.length));
    this.data.set(data, offset);
    this.mtime = "recent";
  }

  resize(size: number): void {
    // Filesystems differ on whether a truncation that changes nothing moves the time.
    this.mtime = size === this.data.length ? undefined : "recent";
    this.data = Buffer.concat([this.data], size);
  }

  /** Whether `other` is this, or lies below it. */
  contains(other: Entry): boolean {
    return other === this || [...this.children.values()].some((child) => child.contains(other));
  }
}

export interface OpenFile {
  readonly entry: Entry;
  readonly handle: FileHandle;
  readonly reads: boolean;
  readonly writes: boolean;
  readonly appends: boolean;
}

export class Model {
  readonly root = new Entry("directory");
  /** By the number that steps know them by. */
  readonly files = new Map<number, OpenFile>();
  /** The types on which a chmod has succeeded. Only they are expected to keep the mode that they were made with. */
  readonly hasModes = new Set<EntryType>();
  /** A time has been set. */
  hasTimes = false;
  /** An xattr has been set. */
  hasXattrs = false;
  /** The names that the root had at the start, which are left alone. */
  readonly others: readonly string[];
  readonly #notKept: readonly Keepable[];

  constructor(others: readonly string[], notKept: readonly Keepable[]) {
    this.others = others;
    this.#notKept = notKept;
    this.root.links = 1;
  }

  keeps(what: Keepable): boolean {
    return !this.#notKept.includes(what);
  }

  /** Follows no symlink. */
  find(path: string): Entry | undefined {
    return path === "/" ? this.root : this.parentOf(path)?.children.get(posix.basename(path));
  }

  /** The directory that has this name, or could have it. */
  parentOf(path: string): Entry | undefined {
    const parent = path === "/" ? undefined : this.find(posix.dirname(path));
    return parent?.type === "directory" ? parent : undefined;
  }

  isFree(path: string): boolean {
    return this.parentOf(path) !== undefined && !this.find(path);
  }

  /** The regular file at a path, if its content can be relied on there. */
  fileAt(path: string): Entry | undefined {
    const entry = this.find(path);
    return entry?.type === "file" && this.isInStep(entry) ? entry : undefined;
  }

  isInStep(entry: Entry): boolean {
    return entry.opens === 0 || this.keeps("opensInStep");
  }

  mayLoseName(entry: Entry | undefined): boolean {
    return !entry?.opens || this.keeps("unlinkedFiles");
  }

  /** Points a name at an entry, or at nothing. */
  set<Given extends Entry | undefined>(path: string, entry: Given): Given {
    const parent = this.parentOf(path) as Entry;
    const name = posix.basename(path);
    const former = parent.children.get(name);
    if (former) former.links--;
    if (entry) entry.links++;
    if (entry) parent.children.set(name, entry);
    else parent.children.delete(name);
    parent.mtime = undefined;
    return entry;
  }

  /** Every path but the root's, each directory before its entries. */
  paths(directory = this.root, prefix = ""): string[] {
    return [...directory.children].flatMap(([name, entry]) => [
      `${prefix}/${name}`,
      ...this.paths(entry, `${prefix}/${name}`),
    ]);
  }
}
