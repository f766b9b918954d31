import { performance } from "node:perf_hooks";
import { FileType, ROOT_INODE, typeOf } from "../attributes.ts";
import { errno } from "../errors.ts";
import { childPath, NAMELESS, type Name, NO_NAMES, PathNode, UNSETTLED_MILLISECONDS } from "./node.ts";
import { foreignNumber, madeUpNumber } from "./numbers.ts";
import { type Id, isReborn, mayBeSameFile, type Snapshot, snapshotOf } from "./stats.ts";

const MOST_CHANGES_KEPT = 1024;

function identityOf({ hostIno, hostDev }: Snapshot): string {
  return `${hostDev}:${hostIno}`;
}

/** A file with its directory's number shows that the backend reports a constant. */
function isNumbered({ last }: PathNode, { hostIno, hostDev }: Snapshot): boolean {
  return hostIno !== 0 && (hostIno !== last.hostIno || hostDev !== last.hostDev);
}

/** Which names lead to which inodes. */
export class InodeTable {
  readonly root = new PathNode(snapshotOf({ mode: FileType.directory }));
  readonly #byId = new Map<number, PathNode>([[ROOT_INODE, this.root]]);
  /** The files that a new name might be a hard link to. */
  readonly #byIdentity = new Map<string, PathNode>();
  readonly #byMadeUp = new Map<number, PathNode>();
  /** The latest `changedAt` of names, oldest first. They outlast the inodes, which a replacement soon ends. */
  readonly #changes = new Map<string, number>();
  readonly #showsNumbers: boolean;
  /** Whether programs see numbers of the backend's. Undefined until a file has shown it. */
  hasNumbers: boolean | undefined;
  #nextId = ROOT_INODE + 1;
  /** Grows when a directory moves, which outdates every cached path. */
  #epoch = 0;

  constructor(showsNumbers: boolean) {
    this.#showsNumbers = showsNumbers;
    this.hasNumbers = showsNumbers ? undefined : false;
    this.root.id = ROOT_INODE;
  }

  /** Whether nothing but the root is held. */
  get isEmpty(): boolean {
    return this.#byId.size === 1 && this.#byIdentity.size + this.#byMadeUp.size === 0 && !this.root.children?.size;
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

  /** The name that makes the node's path, or else its former one. */
  nameOf(node: PathNode): Name | undefined {
    const names = node.formerName ? [node.formerName] : node.names;
    return names.findLast(({ parent }) => this.pathOf(parent) !== NAMELESS);
  }

  /** The node's path, or else the one that it has lost to another file. */
  latestPathOf(node: PathNode): string {
    const former = node.formerName && this.nameOf(node);
    return former ? this.pathIn(former.parent, former.name) : this.pathOf(node);
  }

  /** The number that programs see for a node. */
  numberOf(node: PathNode): Id {
    return node.last.ino ?? node.id;
  }

  /** The number that a lookup of the name would give, if `getattr` said `snapshot`. */
  numberAt(parent: PathNode, name: string, snapshot?: Snapshot): Id {
    const node = parent.children?.get(name);
    if (snapshot && this.#isShown(parent, snapshot)) return this.visibleIno(snapshot);
    return node?.id ? this.numberOf(node) : this.#makeUp(parent, name);
  }

  visibleIno({ hostIno, hostDev }: Snapshot): Id {
    return hostDev === this.root.last.hostDev ? hostIno : foreignNumber(hostDev, hostIno);
  }

  /** Learns from a file of `parent` whether the backend has numbers. */
  sample(parent: PathNode, snapshot: Snapshot): void {
    if (this.#isShown(parent, snapshot)) this.hasNumbers = true;
    else if (typeOf(snapshot.mode) !== FileType.directory) this.hasNumbers ??= false;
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
    const previous = parent.children?.get(name);
    if (node.id === 0) this.#register(node, parent, name, snapshot);
    this.#attach(parent, name, node);
    if (previous && previous !== node) this.#supersede(previous, { parent, name }, snapshot);
    if (previous !== node && this.#changes.size > 0)
      node.changedAt = this.#changes.get(`${parent.id}/${name}`) ?? node.changedAt;
    return this.update(node, snapshot);
  }

  /** As `enter` with a new inode, which takes over a made-up number: by default, that of the one at the name. */
  renew(parent: PathNode, name: string, snapshot: Snapshot, madeUp = parent.children?.get(name)?.madeUp): Snapshot {
    const node = new PathNode(snapshot);
    node.madeUp = madeUp ?? 0;
    return this.enter(parent, name, snapshot, node);
  }

  /** As `enter`, for a new file that has no name yet. */
  enterNameless(parent: PathNode, snapshot: Snapshot): Snapshot {
    const node = new PathNode(snapshot);
    this.#register(node, parent, `/${this.#nextId}`, snapshot);
    node.deleted = true;
    snapshot.nlink = 0;
    return this.update(node, snapshot);
  }

  /** Records a node's attributes, and returns them for the kernel. */
  update(node: PathNode, snapshot: Snapshot): Snapshot {
    if (snapshot.hostIno !== node.last.hostIno) this.#unindex(node);
    snapshot.inode = node.id;
    snapshot.ino = this.#inoFor(node, snapshot);
    if (snapshot.size !== node.size && !node.isDirectory && !node.openFiles?.some(({ writable }) => writable)) {
      if (node.mayBeReplaced) node.unsettledUntil = performance.now() + UNSETTLED_MILLISECONDS;
      this.#noteChange(node, node.names.at(-1));
    }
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

  /** The node's path turned out to lead nowhere, or to the file `successor`. */
  disown(node: PathNode, path: string, successor: Snapshot | undefined): void {
    const stale = node.names.find(({ parent, name }) => childPath(this.pathOf(parent), name) === path);
    if (!stale) return;
    this.drop(stale.parent, stale.name);
    if (successor) this.#supersede(node, stale, successor);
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
    const replaced = newParent.children?.get(newName);
    this.remove(newParent, newName);
    if (replaced?.deleted && moved) this.#supersede(replaced, { parent: newParent, name: newName }, moved.last);
    if (moved) this.#attach(newParent, newName, moved);
    if (swapped) this.#attach(parent, name, swapped);
  }

  forget(inode: number): void {
    const node = this.#byId.get(inode);
    if (!node || node === this.root) return;
    this.#byId.delete(inode);
    this.#unindex(node);
    if (this.#byMadeUp.get(node.madeUp) === node) this.#byMadeUp.delete(node.madeUp);
    node.id = 0;
    this.#prune(node);
  }

  #register(node: PathNode, parent: PathNode, name: string, snapshot: Snapshot): void {
    node.id = this.#nextId++;
    this.#byId.set(node.id, node);
    node.numbered = isNumbered(parent, snapshot);
    if (node.numbered && !node.isDirectory) this.#byIdentity.set(identityOf(snapshot), node);
    this.sample(parent, snapshot);
    if (node.numbered && this.#showsNumbers) {
      node.madeUp = 0;
      return;
    }
    const holder = this.#byMadeUp.get(node.madeUp);
    if (node.madeUp === 0 || (holder && holder !== parent.children?.get(name)))
      node.madeUp = this.#makeUp(parent, name);
    this.#byMadeUp.set(node.madeUp, node);
  }

  #isShown(parent: PathNode, snapshot: Snapshot): boolean {
    return this.#showsNumbers && isNumbered(parent, snapshot);
  }

  #makeUp(parent: PathNode, name: string): number {
    return madeUpNumber(parent === this.root ? ROOT_INODE : this.numberOf(parent), name, this.#byMadeUp);
  }

  #inoFor(node: PathNode, snapshot: Snapshot): Id | undefined {
    if (node.madeUp !== 0) return node.madeUp;
    if (snapshot.hostIno === 0 || !this.#showsNumbers) return node.last.ino;
    return node === this.root ? snapshot.hostIno : this.visibleIno(snapshot);
  }

  #supersede(node: PathNode, name: Name, successor: Snapshot): void {
    if (node.names.length > 0 || node.isDirectory || typeOf(node.last.mode) !== typeOf(successor.mode)) return;
    node.formerName = name;
    if (!node.deleted) this.#noteChange(node, name);
  }

  #noteChange(node: PathNode, place: Name | undefined): void {
    node.changedAt = performance.now();
    if (!place) return;
    const key = `${place.parent.id}/${place.name}`;
    this.#changes.delete(key);
    this.#changes.set(key, node.changedAt);
    if (this.#changes.size > MOST_CHANGES_KEPT) this.#changes.delete(this.#changes.keys().next().value as string);
  }

  #attach(parent: PathNode, name: string, node: PathNode): void {
    const newest = node.names.at(-1);
    if (newest?.parent === parent && newest.name === name) return;
    this.detach(parent, name);
    parent.children ??= new Map();
    parent.children.set(name, node);
    node.formerName = undefined;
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
}
