// What a new server must know to take over a connection. It changes only by events, which the journal keeps.
import { type DirectoryEntry, FileType, ROOT_INODE } from "../../../filesystem/attributes.ts";

export type Stamp = number | bigint | undefined;

/** An inode that the kernel knows, or a directory on the way to one. */
export class KnownInode {
  readonly id: number;
  readonly type: number;
  ino: Stamp;
  birth: Stamp;
  /** Never lower than the kernel's own count. */
  lookups = 0;
  names: { readonly parent: KnownInode; readonly name: string }[] = [];
  children: Map<string, KnownInode> | undefined;
  /** The filesystem's inode in this process, or 0 until it has been found again. It is not saved. */
  bound = 0;

  constructor(id: number, type: number) {
    this.id = id;
    this.type = type;
  }
}

export interface KnownHandle {
  readonly inode: number;
  readonly flags: number;
  readonly isDirectory: boolean;
  /** What has been listed through it, by position. */
  readonly listed: DirectoryEntry[];
}

export type Move = readonly [parent: number, name: string, newParent: number, newName: string, exchange: boolean];

/** The methods of `SavedState` that are events. A journal numbers them by this order. */
export const EVENTS = [
  "numbered",
  "known",
  "named",
  "unnamed",
  "counted",
  "forgotten",
  "moving",
  "moved",
  "opened",
  "listed",
  "closed",
  "began",
  "ended",
] as const;

type EventName = (typeof EVENTS)[number];
export type Emit = <Name extends EventName>(name: Name, ...values: Parameters<SavedState[Name]>) => void;

export class SavedState {
  readonly root = Object.assign(new KnownInode(ROOT_INODE, FileType.directory), { bound: ROOT_INODE, lookups: 1 });
  readonly inodes = new Map<number, KnownInode>([[ROOT_INODE, this.root]]);
  readonly handles = new Map<number, KnownHandle>();
  /** Renames that the filesystem has been asked for and has not finished. */
  readonly moves = new Map<number, Move>();
  /** Requests that must not be applied twice, and may have been applied once. There are few at a time. */
  readonly unanswered: number[] = [];
  lastInode = ROOT_INODE;
  lastHandle = 0;
  onDropped: (inode: KnownInode) => void = () => {};

  child(parent: number, name: string): KnownInode | undefined {
    return this.inodes.get(parent)?.children?.get(name);
  }

  numbered(lastInode: number, lastHandle: number): void {
    this.lastInode = lastInode;
    this.lastHandle = lastHandle;
  }

  known(id: number, type: number, ino: Stamp, birth: Stamp): void {
    const inode = this.inodes.get(id) ?? new KnownInode(id, type);
    inode.ino = ino;
    inode.birth = birth;
    this.inodes.set(id, inode);
    this.lastInode = Math.max(this.lastInode, id);
  }

  named(parentId: number, name: string, id: number): void {
    const parent = this.inodes.get(parentId);
    const inode = this.inodes.get(id);
    if (!parent || !inode) return;
    const outdated = inode.type === FileType.directory ? inode.names[0] : undefined;
    this.#detach(parent, name);
    if (outdated) this.#detach(outdated.parent, outdated.name);
    // Moves behind the mount's back could otherwise make a directory its own ancestor.
    if (inode.type !== FileType.directory || !isWithin(parent, inode)) {
      parent.children ??= new Map();
      parent.children.set(name, inode);
      inode.names.push({ parent, name });
    }
    if (outdated) this.#prune(outdated.parent);
  }

  unnamed(parentId: number, name: string): void {
    const parent = this.inodes.get(parentId);
    if (!parent) return;
    this.#detach(parent, name);
    this.#prune(parent);
  }

  counted(id: number, lookups: number): void {
    const inode = this.inodes.get(id);
    if (inode) inode.lookups += lookups;
  }

  forgotten(id: number): void {
    const inode = this.inodes.get(id);
    if (!inode) return;
    inode.lookups = 0;
    this.#prune(inode);
  }

  moving(key: number, ...move: Move): void {
    this.moves.set(key, move);
  }

  moved(key: number, happened: boolean): void {
    const move = this.moves.get(key);
    this.moves.delete(key);
    if (!move || !happened) return;
    const [parent, name, newParent, newName, exchange] = move;
    const source = this.child(parent, name);
    const target = this.child(newParent, newName);
    if (source) this.#detach(this.inodes.get(parent) as KnownInode, name);
    if (target) this.#detach(this.inodes.get(newParent) as KnownInode, newName);
    if (source) this.named(newParent, newName, source.id);
    if (target && exchange) this.named(parent, name, target.id);
  }

  opened(id: number, inode: number, flags: number, isDirectory: boolean): void {
    this.handles.set(id, { inode, flags, isDirectory, listed: [] });
    this.lastHandle = Math.max(this.lastHandle, id);
  }

  /** A listing that starts again replaces all of the last one. */
  listed(id: number, position: number, name: string, mode: number | undefined, ino: Stamp): void {
    const listed = this.handles.get(id)?.listed;
    if (listed && position <= listed.length) listed.splice(position, Infinity, { name, mode, ino });
  }

  closed(id: number): void {
    this.handles.delete(id);
  }

  began(request: number): void {
    this.unanswered.push(request);
  }

  ended(request: number): void {
    const { unanswered } = this;
    const index = unanswered.indexOf(request);
    if (index < 0) return;
    unanswered[index] = unanswered[unanswered.length - 1] as number;
    unanswered.pop();
  }

  /** Emits the fewest events that give this state. */
  describe(emit: Emit): void {
    emit("numbered", this.lastInode, this.lastHandle);
    for (const { id, type, ino, birth, lookups } of this.inodes.values()) {
      if (id === ROOT_INODE) continue;
      emit("known", id, type, ino, birth);
      emit("counted", id, lookups);
    }
    for (const { id, names } of this.inodes.values())
      for (const { parent, name } of names) emit("named", parent.id, name, id);
    for (const [key, move] of this.moves) emit("moving", key, ...move);
    for (const [id, { inode, flags, isDirectory, listed }] of this.handles) {
      emit("opened", id, inode, flags, isDirectory);
      for (const [position, { name, mode, ino }] of listed.entries()) emit("listed", id, position, name, mode, ino);
    }
    for (const request of this.unanswered) emit("began", request);
  }

  #detach(parent: KnownInode, name: string): void {
    const inode = parent.children?.get(name);
    if (!inode) return;
    parent.children?.delete(name);
    inode.names = inode.names.filter((known) => known.parent !== parent || known.name !== name);
  }

  #prune(first: KnownInode): void {
    const candidates = [first];
    for (const inode of candidates) {
      if (inode.lookups > 0 || inode.children?.size || !this.inodes.delete(inode.id)) continue;
      for (const { parent, name } of inode.names) {
        parent.children?.delete(name);
        candidates.push(parent);
      }
      inode.names = [];
      this.onDropped(inode);
    }
  }
}

function isWithin(inode: KnownInode, directory: KnownInode): boolean {
  let at: KnownInode | undefined = inode;
  while (at && at !== directory) at = at.names[0]?.parent;
  return at === directory;
}
