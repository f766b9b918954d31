import { FileType, ROOT_INODE, typeOf } from "../attributes.ts";
import { errno } from "../errors.ts";
import { type Id, isReborn, mayBeSameFile, type Snapshot, snapshotOf } from "./stats.ts";

/** The path of a file that has no name. */
export const NAMELESS = "";

interface Name {
  readonly parent: PathNode;
  readonly name: string;
}

const NO_NAMES: readonly Name[] = [];

export interface OpenFile {
  readonly handle: unknown;
  readonly writable: boolean;
  /** Settles when the requests that borrowed the handle have. */
  borrowed: Promise<unknown> | undefined;
}

export class PathNode {
  /** 0 while the kernel does not know the node, which then stays only as a step in its children's paths. */
  id = 0;
  /** The names known to lead here. The last was seen most recently, and makes the path. */
  names = NO_NAMES;
  children: Map<string, PathNode> | undefined = undefined;
  openFiles: OpenFile[] | undefined = undefined;
  last: Snapshot;
  /** The end of the furthest write since `last`. */
  writtenEnd = 0;
  /** Its last link was removed through the mount, or it was made without one. */
  deleted = false;
  /** The backend's `ino` tells this file from others. */
  numbered = true;
  path = NAMELESS;
  pathEpoch = -1;

  constructor(snapshot: Snapshot) {
    this.last = snapshot;
  }

  get isDirectory(): boolean {
    return typeOf(this.last.mode) === FileType.directory;
  }
}

export function childPath(parent: string, name: string): string {
  return parent === "/" ? `/${name}` : `${parent}/${name}`;
}

function identityOf({ hostIno, hostDev }: Snapshot): string {
  return `${hostDev}:${hostIno}`;
}

/** Which names lead to which inodes. */
export class InodeTable {
  readonly root = new PathNode(snapshotOf({ mode: FileType.directory }));
  readonly #byId = new Map<number, PathNode>([[ROOT_INODE, this.root]]);
  /** The files that a new name might be a hard link to. */
  readonly #byIdentity = new Map<string, PathNode>();
  #nextId = ROOT_INODE + 1;
  /** Grows when a directory moves, which outdates every cached path. */
  #epoch = 0;

  constructor() {
    this.root.id = ROOT_INODE;
  }

  /** Whether nothing but the root is held. */
  get isEmpty(): boolean {
    return this.#byId.size === 1 && this.#byIdentity.size === 0 && !this.root.children?.size;
  }

  find(inode: number): PathNode | undefined {
    return this.#byId.get(inode);
  }

  get(inode: number): PathNode {
    const node = this.#byId.get(inode);
    if (!node) throw errno("ESTALE");
    return node;
  }

  pathOf(node: PathNode): string {
    if (node.pathEpoch === this.#epoch) return node.path;
    const outdated: PathNode[] = [];
    for (let at: PathNode | undefined = node; at && at.pathEpoch !== this.#epoch; at = at.names.at(-1)?.parent) {
      outdated.push(at);
    }
    for (const step of outdated.reverse()) {
      step.path = step === this.root ? "/" : this.#newestPath(step);
      step.pathEpoch = this.#epoch;
    }
    return node.path;
  }

  /** @throws ENOENT or ESTALE if the directory is gone. */
  pathIn(parent: PathNode, name: string): string {
    const path = this.pathOf(parent);
    if (path === NAMELESS) throw errno(parent.deleted ? "ENOENT" : "ESTALE");
    return childPath(path, name);
  }

  /** The node at a name, if the snapshot is still of its file. */
  current(parent: PathNode, name: string, snapshot: Snapshot): PathNode | undefined {
    const node = parent.children?.get(name);
    if (!node || !mayBeSameFile(node.last, snapshot)) return undefined;
    // A number cannot pass on while its file is open, and a directory in use must not be lost to a drifting time.
    return node.isDirectory || node.openFiles?.length || !isReborn(node.last, snapshot) ? node : undefined;
  }

  /** The known file that has the snapshot's inode number. */
  withSameNumber(snapshot: Snapshot): PathNode | undefined {
    if (snapshot.hostIno === 0) return undefined;
    const node = this.#byIdentity.get(identityOf(snapshot));
    return node && mayBeSameFile(node.last, snapshot) && !isReborn(node.last, snapshot) ? node : undefined;
  }

  /** Records that a name leads to `known`, or else to a new inode, and returns the entry for the kernel. */
  enter(parent: PathNode, name: string, snapshot: Snapshot, known?: PathNode): Snapshot {
    const node = known ?? new PathNode(snapshot);
    if (node.id === 0) this.#register(node, parent, snapshot);
    this.#attach(parent, name, node);
    return this.update(node, snapshot);
  }

  /** As `enter`, for a new file that has no name yet. */
  enterNameless(parent: PathNode, snapshot: Snapshot): Snapshot {
    const node = new PathNode(snapshot);
    this.#register(node, parent, snapshot);
    node.deleted = true;
    snapshot.nlink = 0;
    return this.update(node, snapshot);
  }

  /** Records a node's attributes, and returns them for the kernel. */
  update(node: PathNode, snapshot: Snapshot): Snapshot {
    if (snapshot.hostIno !== node.last.hostIno) this.#unindex(node);
    snapshot.inode = node.id;
    snapshot.ino = node.numbered ? this.#visibleIno(node, snapshot) : undefined;
    node.last = snapshot;
    node.writtenEnd = 0;
    return snapshot;
  }

  /** A name no longer leads where it did. */
  detach(parent: PathNode, name: string): PathNode | undefined {
    const node = parent.children?.get(name);
    if (!node) return undefined;
    parent.children?.delete(name);
    const { names } = node;
    node.names =
      names.length === 1 ? NO_NAMES : names.filter((known) => known.parent !== parent || known.name !== name);
    this.#renamed(node);
    return node;
  }

  /** The node's path turned out to lead elsewhere, or nowhere. */
  disown(node: PathNode, path: string): void {
    const stale = node.names.find(({ parent, name }) => childPath(this.pathOf(parent), name) === path);
    if (stale) this.drop(stale.parent, stale.name);
  }

  /** As `detach`, and lets go of a directory that was kept only for that name. */
  drop(parent: PathNode, name: string): void {
    if (this.detach(parent, name)) this.#prune(parent);
  }

  /** A name was unlinked or replaced through the mount. */
  remove(parent: PathNode, name: string): void {
    const node = this.detach(parent, name);
    if (!node) return;
    const { last } = node;
    last.nlink = node.isDirectory ? 0 : Math.max(last.nlink - 1, node.names.length);
    node.deleted = last.nlink === 0;
    if (node.deleted) this.#unindex(node);
  }

  rename(parent: PathNode, name: string, newParent: PathNode, newName: string, exchange: boolean): void {
    if (parent.children?.get(name) === newParent.children?.get(newName)) return;
    const moved = this.detach(parent, name);
    const swapped = exchange ? this.detach(newParent, newName) : undefined;
    this.remove(newParent, newName);
    if (moved) this.#attach(newParent, newName, moved);
    if (swapped) this.#attach(parent, name, swapped);
  }

  forget(inode: number): void {
    const node = this.#byId.get(inode);
    if (!node || node === this.root) return;
    this.#byId.delete(inode);
    this.#unindex(node);
    node.id = 0;
    this.#prune(node);
  }

  #register(node: PathNode, parent: PathNode, snapshot: Snapshot): void {
    node.id = this.#nextId++;
    this.#byId.set(node.id, node);
    // A file with its directory's number shows that the backend reports a constant.
    node.numbered = snapshot.hostIno !== 0 && identityOf(snapshot) !== identityOf(parent.last);
    if (node.numbered && !node.isDirectory) this.#byIdentity.set(identityOf(snapshot), node);
  }

  #attach(parent: PathNode, name: string, node: PathNode): void {
    const newest = node.names.at(-1);
    if (newest?.parent === parent && newest.name === name) return;
    this.detach(parent, name);
    parent.children ??= new Map();
    parent.children.set(name, node);
    node.names = node.names.length === 0 ? [{ parent, name }] : [...node.names, { parent, name }];
    this.#renamed(node);
  }

  #renamed(node: PathNode): void {
    if (node.children?.size) this.#epoch++;
    else node.pathEpoch = -1;
  }

  #newestPath({ names }: PathNode): string {
    const newest = names.findLast(({ parent }) => this.pathOf(parent) !== NAMELESS);
    return newest ? childPath(newest.parent.path, newest.name) : NAMELESS;
  }

  #prune(start: PathNode): void {
    const candidates = [start];
    for (let node = candidates.pop(); node; node = candidates.pop()) {
      if (node.id !== 0 || node.children?.size) continue;
      for (const { parent, name } of node.names) {
        parent.children?.delete(name);
        candidates.push(parent);
      }
      node.names = NO_NAMES;
      node.pathEpoch = -1;
    }
  }

  #unindex(node: PathNode): void {
    if (!node.numbered) return;
    const identity = identityOf(node.last);
    if (this.#byIdentity.get(identity) === node) this.#byIdentity.delete(identity);
  }

  /** Programs see one device, so numbers from other devices than the root's are moved out of the way. */
  #visibleIno(node: PathNode, { hostIno, hostDev }: Snapshot): Id | undefined {
    if (hostIno === 0) return undefined;
    if (node === this.root || hostDev === this.root.last.hostDev) return hostIno;
    return BigInt.asUintN(64, BigInt(hostIno) ^ ((BigInt(hostDev) + 1n) << 40n));
  }
}
