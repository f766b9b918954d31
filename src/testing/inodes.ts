import type { Attr, EntryOut } from "../../protocol/struct-types.ts";
import { FileType, ROOT_INODE, typeOf } from "../filesystem/attributes.ts";
import { CallError } from "./errors.ts";

/** An inode that the kernel knows. */
export class Inode {
  readonly id: bigint;
  readonly generation: bigint;
  attr: Attr;
  lookups = 0;
  /** Names that lead to it. */
  names = 0;
  /** Open files and calls in progress. */
  pins = 0;
  readonly children = new Map<string, Inode>();
  /** The directories that it lost a name in while in use, which stay known for as long. */
  readonly formerParents: Inode[] = [];
  /** Settles when the last call in line for the inode's lock has finished. */
  lock: Promise<unknown> = Promise.resolve();

  constructor(id: bigint, generation: bigint, attr: Attr) {
    this.id = id;
    this.generation = generation;
    this.attr = attr;
  }

  get type(): number {
    return typeOf(this.attr.mode);
  }

  get isDirectory(): boolean {
    return this.type === FileType.directory;
  }
}

/** The kernel's cache of names and inodes. It only decides when to forget: every walk asks the filesystem again. */
export class InodeCache {
  /** Its attributes are fetched before each use. */
  readonly root = new Inode(BigInt(ROOT_INODE), 0n, { mode: FileType.directory } as Attr);
  readonly #known = new Map<bigint, Inode>();
  readonly #forget: (inode: Inode) => void;

  constructor(forget: (inode: Inode) => void) {
    this.#forget = forget;
    this.root.pins = 1;
  }

  /** Counts an entry that a reply gave. The caller must unpin it. */
  enter(parent: Inode, name: string, { nodeid, generation, attr }: EntryOut): Inode {
    let inode = this.#known.get(nodeid);
    if (inode && inode.generation === generation && inode.type !== typeOf(attr.mode)) {
      throw new CallError("EIO", `inode ${nodeid} changed its type while the kernel knew it; give each file its own`);
    }
    if (inode?.generation !== generation) inode = undefined;
    inode ??= new Inode(nodeid, generation, attr);
    this.#known.set(nodeid, inode);
    inode.attr = attr;
    inode.lookups++;
    inode.pins++;
    this.setName(parent, name, inode);
    return inode;
  }

  /** Points a name at an inode, or at nothing. */
  setName(parent: Inode, name: string, inode: Inode | undefined): void {
    const former = parent.children.get(name);
    if (former === inode) return;
    if (inode) {
      inode.names++;
      parent.children.set(name, inode);
    } else {
      parent.children.delete(name);
    }
    if (!former) return;
    former.names--;
    if (former.pins > 0) {
      parent.pins++;
      former.formerParents.push(parent);
    }
    this.#evictIfUnused(former);
  }

  unpin(inode: Inode): void {
    if (--inode.pins > 0) return;
    const parents = inode.formerParents.splice(0);
    this.#evictIfUnused(inode);
    for (const parent of parents) this.unpin(parent);
  }

  /** Forgets everything that is not in use, children before their parents. */
  shrink(directory = this.root, visited = new Set<Inode>()): void {
    visited.add(directory);
    for (const [name, child] of directory.children) {
      if (!visited.has(child)) this.shrink(child, visited);
      if (child.pins === 0 && child.children.size === 0) this.setName(directory, name, undefined);
    }
  }

  #evictIfUnused(inode: Inode): void {
    if (inode.pins > 0 || inode.names > 0) return;
    for (const name of inode.children.keys()) this.setName(inode, name, undefined);
    if (this.#known.get(inode.id) === inode) this.#known.delete(inode.id);
    this.#forget(inode);
  }
}
