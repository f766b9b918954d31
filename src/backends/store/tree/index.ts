// The names that are known, and the inodes that the kernel has for them.
import { type Entry, ROOT_INODE } from "../../../filesystem/attributes.ts";
import { errno } from "../../../filesystem/errors.ts";
import { isMarker, namesIn } from "../keys.ts";
import type { Settings } from "../options.ts";
import { Directory, File, type Node, subtree } from "./nodes.ts";
import { Unsettled } from "./unsettled.ts";

/** The mount's default for the kernel's caches, which would outlast a shorter listing. */
const KERNEL_SECONDS = 1;
/** Programs size their buffers by it, and each request has its cost. */
const BLOCK_SIZE = 128 * 1024;

/** 48 bits, from two multiplicative hashes. */
function numberFor(text: string): number {
  let low = 0x811c9dc5;
  let high = 0x9e3779b9;
  for (let index = 0; index < text.length; index++) {
    low = Math.imul(low ^ text.charCodeAt(index), 0x01000193);
    high = Math.imul(high ^ text.charCodeAt(index), 0x85ebca6b) ^ (high >>> 15);
  }
  return (high >>> 16) * 2 ** 32 + (low >>> 0) + ROOT_INODE + 1;
}

/** The same in every mount for one version of an object, so that a supervisor's next server knows it again. */
function identityOf(node: Node): string {
  if (node instanceof Directory) return node.key;
  const { stored } = node;
  return `${node.key}\0${stored ? (stored.version ?? `${stored.size} ${Number(stored.mtime)}`) : Math.random()}`;
}

export class Tree {
  readonly root = new Directory(undefined, "");
  readonly unsettled = new Unsettled();
  readonly #known = new Map<number, Node>([[ROOT_INODE, this.root]]);
  readonly #settings: Settings;
  readonly #timeout: number | undefined;
  readonly #onDropped: (file: File) => void;

  constructor(settings: Settings, onDropped: (file: File) => void) {
    this.#settings = settings;
    this.#timeout = settings.listingTimeout < KERNEL_SECONDS ? settings.listingTimeout : undefined;
    this.#onDropped = onDropped;
    this.root.inode = ROOT_INODE;
    this.root.isDescribed = true;
  }

  node(inode: number): Node {
    const node = this.#known.get(inode);
    if (!node) throw errno("ESTALE");
    return node;
  }

  directory(inode: number): Directory {
    const node = this.node(inode);
    if (node instanceof File) throw errno("ENOTDIR");
    return node;
  }

  file(inode: number): File {
    const node = this.node(inode);
    if (node instanceof Directory) throw errno("EISDIR");
    return node;
  }

  /** The nodes on the way to a key, from the root, as far as they are known. */
  trail(key: string): Node[] {
    const trail: Node[] = [this.root];
    for (const name of namesIn(key)) {
      const last = trail.at(-1);
      const next = last instanceof Directory ? last.children.get(name) : undefined;
      if (!next) break;
      trail.push(next);
    }
    return trail;
  }

  find(key: string): Node | undefined {
    const node = this.trail(key)[namesIn(key).length];
    return node instanceof Directory === isMarker(key) ? node : undefined;
  }

  attributesOf(node: Node): Entry {
    const { fileMode, directoryMode, uid, gid } = this.#settings;
    const { marks, inode } = node;
    const isFile = node instanceof File;
    return {
      inode,
      mode: node.type | (marks?.mode ?? (isFile ? fileMode : directoryMode)),
      size: isFile ? node.size : 0,
      nlink: node.fate === "removed" ? 0 : 1,
      uid: marks?.uid ?? uid,
      gid: marks?.gid ?? gid,
      blksize: BLOCK_SIZE,
      atime: marks?.atime,
      // A marker's time is known only once its directory is listed, and a time that jumps then would alarm tar.
      mtime: marks?.mtime ?? (isFile ? node.stored?.mtime : undefined),
      ctime: marks?.ctime,
      attrTimeout: this.#timeout,
      entryTimeout: this.#timeout,
    };
  }

  numberOf(node: Node): number {
    node.inode ||= numberFor(identityOf(node));
    while ((this.#known.get(node.inode) ?? node) !== node) node.inode++;
    return node.inode;
  }

  /** Only for a node that the kernel is about to be told of. */
  entryOf(node: Node): Entry {
    this.#known.set(this.numberOf(node), node);
    return this.attributesOf(node);
  }

  /** The kernel's cache bounds ours: a directory that it forgets keeps only what the store could not tell again. */
  forget(inode: number): void {
    const node = this.#known.get(inode);
    this.#known.delete(inode);
    if (!(node instanceof Directory) || node.fate || this.unsettled.has(node.key)) return;
    node.expire();
    // Any listing must bring back what is dropped here, even one under way, and that is no change to the directory.
    node.mergedAt = -Infinity;
    for (const child of node.children.values()) {
      const isNeeded = (child.isLocal && !this.#settings.metadata) || this.#known.get(child.inode) === child;
      if (child instanceof File && !isNeeded) this.drop(child, "superseded");
    }
  }

  attach(node: Node, parent: Directory, name: string): void {
    if (node.parent?.children.get(node.name) === node) node.parent.children.delete(node.name);
    node.parent = parent;
    node.name = name;
    parent.children.set(name, node);
  }

  /** Takes a node out of the tree, with all below it. Open files live on. */
  drop(top: Node, fate: NonNullable<Node["fate"]>): void {
    for (const node of subtree(top)) {
      node.parent?.children.delete(node.name);
      node.fate = fate;
      if (node instanceof File) this.#onDropped(node);
    }
  }
}
