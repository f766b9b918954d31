import { FileType, type Time } from "../../../filesystem/attributes.ts";
import type { Scratch } from "../staging/scratch.ts";
import type { StoredObject } from "../store.ts";

/** Attributes that were set through the mount or read from metadata. */
export interface Marks {
  mode?: number | undefined;
  uid?: number | undefined;
  gid?: number | undefined;
  atime?: Time | undefined;
  mtime?: Time | undefined;
  ctime?: Time | undefined;
}

abstract class BaseNode {
  parent: Directory | undefined;
  name: string;
  /** 0 until it is first needed. */
  inode = 0;
  /** What the store has under this node's key, as far as we know. For a directory, its marker. */
  stored: StoredObject | undefined;
  marks: Marks | undefined;
  /** Its metadata has been read, or came from here. */
  isDescribed = false;
  /** It was made or changed here, so the store cannot tell all about it. */
  isLocal = false;
  /** Why it is no longer in the tree: it lost its name here, or the store has something else under it. */
  fate: "removed" | "superseded" | undefined;
  /** Why its changes were given up. */
  failure: unknown;

  constructor(parent: Directory | undefined, name: string) {
    this.parent = parent;
    this.name = name;
  }

  mark(marks: Marks): void {
    this.marks = Object.assign(this.marks ?? {}, marks);
    this.isLocal = true;
  }
}

/** One version of an object, with what has been done to it here. Another writer's version is another node. */
export class File extends BaseNode {
  type: typeof FileType.file | typeof FileType.symlink = FileType.file;
  size = 0;
  /** All of its content. Without one, the content is that of `stored`. */
  scratch: Scratch | undefined;
  /** It has changes that are neither queued nor stored. */
  isChanged = false;
  /** No state of it was ever queued, so `stored` is only what it will replace. */
  isNew = false;
  /** When the store last showed that it has this version. */
  confirmedAt = -Infinity;
  opens = 0;
  writers = 0;
  /** Work that gives it a `scratch`. */
  preparing: Promise<unknown> | undefined;
  /** Work that overwrites `stored` by a copy. It never rejects. */
  overwriting: Promise<unknown> | undefined;

  overwriteBy<Result>(work: Promise<Result>): Promise<Result> {
    const end = () => {
      this.overwriting = undefined;
    };
    this.overwriting = work.then(end, end);
    return work;
  }

  get key(): string {
    return `${this.parent?.key}${this.name}`;
  }
}

export class Directory extends BaseNode {
  readonly type = FileType.directory;
  readonly children = new Map<string, Node>();
  /** When its listing arrived. Undefined if there is none, or it proved wrong. */
  listedAt: number | undefined;
  /** When it last proved wrong, and when the last listing that was used began. */
  expiredAt = -Infinity;
  mergedAt = -Infinity;
  listing: { readonly startedAt: number; readonly done: Promise<unknown> } | undefined;
  /** When a program last read its names, and when listing everything below it was last tried. */
  readAt = -Infinity;
  sweptAt = -Infinity;
  /** It has keys that no path can name. */
  hidesKeys = false;

  /** Empty for the root, and otherwise ending in a slash. */
  get key(): string {
    return this.parent ? `${this.parent.key}${this.name}/` : "";
  }

  expire(): void {
    this.listedAt = undefined;
    this.expiredAt = performance.now();
  }
}

export type Node = File | Directory;

/** A node and all that is known below it, parents first. */
export function subtree(top: Node): Node[] {
  const nodes = [top];
  for (const node of nodes)
    if (node instanceof Directory) for (const child of node.children.values()) nodes.push(child);
  return nodes;
}
