import { type DirectoryEntry, type Entry, FileType, now, typeOf } from "../../filesystem/attributes.ts";
import type { Content } from "./content.ts";

/** The bytes in the unit of `blocks`. */
export const SECTOR_SIZE = 512;
/** What tmpfs adds to a directory's size for each name. */
const DIRECTORY_ENTRY_SIZE = 20;
/** From this many names, a directory drops removed ones in batches. */
const LARGE_DIRECTORY = 16;
const REMOVAL_BATCH = 512;
/** About what one reply holds. A longer listing is made as it is read, since many programs stop early. */
const LISTED_AT_ONCE = 1024;
const DAY = 86_400_000_000_000n;

/** In bytes, for files and for extended attributes. */
export const MAX_NAME_LENGTH = 255;

/** An inode. One class serves every type, and is itself the entry that handlers return, so replies see one shape. */
export class Node implements Entry {
  readonly inode: number;
  readonly generation: number;
  mode: number;
  uid: number;
  gid: number;
  nlink = 0;
  size = 0;
  blocks = 0;
  rdev = 0;
  atime: bigint;
  mtime: bigint;
  ctime: bigint;
  readonly birthtime: bigint;

  /** It has been returned as an entry since it was last forgotten. */
  isKnown = false;
  /** It is a temporary file that has had no name yet. */
  awaitsName = false;
  /** Of a directory. */
  readonly directory: Directory | undefined;
  /** Of a regular file, from its first use. */
  content: Content | undefined = undefined;
  /** Of a symlink. */
  target: string | undefined = undefined;
  xattrs: Xattrs | undefined = undefined;

  constructor(inode: number, generation: number, mode: number, uid: number, gid: number) {
    this.inode = inode;
    this.generation = generation;
    this.mode = mode;
    this.uid = uid;
    this.gid = gid;
    this.atime = this.mtime = this.ctime = this.birthtime = now();
    if (typeOf(mode) === FileType.directory) {
      this.directory = new Directory(this);
      this.size = 2 * DIRECTORY_ENTRY_SIZE;
    }
  }

  markModified(): void {
    this.mtime = this.ctime = now();
  }

  markChanged(): void {
    this.ctime = now();
  }

  /** Unless `always`, as the `relatime` mount option: only the first access after a change counts, and then one a day. */
  markAccessed(always: boolean): void {
    const time = now();
    const { atime } = this;
    if (always || atime <= this.mtime || atime <= this.ctime || time - atime >= DAY) this.atime = time;
  }
}

interface Xattrs {
  readonly values: Map<string, Uint8Array>;
  /** The length of the list of names, as listxattr(2) gives it. */
  listLength: number;
  /** Bytes taken from the quota. */
  allocated: number;
}

interface Link {
  /** Undefined once the name is removed. */
  node: Node | undefined;
  /** Rises in the order that names were added. */
  readonly serial: number;
}

/** The names in a directory. It keeps the link counts of itself and its children. */
export class Directory {
  readonly node: Node;
  /** The root is its own parent. */
  parent: Directory = this;
  readonly #links = new Map<string, Link>();
  #nextSerial = 0;
  #length = 0;
  /** Removed names that `#links` still holds. */
  #removed: string[] | undefined = undefined;

  constructor(node: Node) {
    this.node = node;
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  get(name: string): Node | undefined {
    return this.#links.get(name)?.node;
  }

  /** Points a name at `child`. A name that exists keeps its place in listings. */
  set(name: string, child: Node): void {
    const link = this.#links.get(name);
    if (link?.node === undefined) {
      this.#links.set(name, { node: child, serial: this.#nextSerial++ });
      this.#length++;
      this.node.size += DIRECTORY_ENTRY_SIZE;
    } else {
      this.#count(link.node, -1);
      link.node = child;
    }
    if (child.directory) child.directory.parent = this;
    this.#count(child, 1);
  }

  /** Removes `name`, which leads to `child`. */
  delete(name: string, child: Node): void {
    if (--this.#length < LARGE_DIRECTORY && this.#removed === undefined) this.#links.delete(name);
    else this.#deleteLater(name);
    this.node.size -= DIRECTORY_ENTRY_SIZE;
    this.#count(child, -1);
  }

  /** Whether this is `ancestor` or lies below it. */
  isWithin(ancestor: Directory): boolean {
    let directory: Directory = this;
    while (directory !== ancestor && directory.parent !== directory) directory = directory.parent;
    return directory === ancestor;
  }

  /** Names added after the start are left out, so that renaming each name as it comes has an end. */
  list(): Iterable<DirectoryEntry> {
    const entries = [listed(".", this.node), listed("..", this.parent.node)];
    if (this.#length > LISTED_AT_ONCE) return this.#listLazily(entries, this.#nextSerial);
    this.#links.forEach(({ node }, name) => {
      if (node !== undefined) entries.push(listed(name, node));
    });
    return entries;
  }

  *#listLazily(dots: readonly DirectoryEntry[], end: number): Generator<DirectoryEntry> {
    yield* dots;
    for (const [name, { node, serial }] of this.#links) {
      if (node !== undefined && serial < end) yield listed(name, node);
    }
  }

  /**
   * V8 leaves a deleted key in its hash chain until the Map is rebuilt, which a large one rarely is. Deleting at once
   * would make a name that keeps coming and going, such as a lock file's, slower every time.
   */
  #deleteLater(name: string): void {
    (this.#links.get(name) as Link).node = undefined;
    this.#removed ??= [];
    // No more are kept than there are names, which the quota counts.
    const batch = this.#length < LARGE_DIRECTORY ? 0 : Math.min(this.#length, REMOVAL_BATCH);
    if (this.#removed.push(name) < batch) return;
    for (const removed of this.#removed) {
      if (this.get(removed) === undefined) this.#links.delete(removed);
    }
    this.#removed = undefined;
  }

  #count(child: Node, change: 1 | -1): void {
    child.nlink += change;
    if (child.directory) {
      // A directory's "." and ".." come and go with its name.
      child.nlink += change;
      this.node.nlink += change;
    }
    this.node.markModified();
    child.ctime = this.node.ctime;
  }
}

function listed(name: string, node: Node): DirectoryEntry {
  return { name, mode: node.mode, ino: node.inode };
}
