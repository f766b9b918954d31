// What the recording's inode numbers and file handles stand for on the live backend.

import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/call-flags.ts";
import { ROOT_ID } from "../../../protocol/constants.ts";
import type { Id } from "./wire.ts";

/** One pass over a directory, on both sides. */
export class Listing {
  /** Where the live listing goes on, or undefined once it has ended. */
  cookie: bigint | undefined = 0n;
  /** Recorded pages that the live ones have matched, and whose names are in no set yet. Undefined once one has not. */
  matched: { readonly page: Buffer; readonly plus: boolean }[] | undefined;
  /** The live names so far, each with its type. */
  readonly live = new Map<string, number>();
  /** How many entries the live pages have held, counting a name each time that it came. */
  liveCount = 0;
  readonly recorded = new Set<string>();
  /** Names made or removed since the pass began, which either side may or may not list. */
  readonly changed = new Set<string>();
  /** The trace holds the pass from its start. */
  readonly whole: boolean;

  constructor(whole: boolean) {
    this.whole = whole;
    this.matched = whole ? [] : undefined;
  }
}

export interface Handle {
  /** The live inode that it is open on. */
  readonly inode: number;
  /** 0 if the live backend refused to open it. */
  readonly fh: number;
  readonly flags: number;
  readonly isDirectory: boolean;
  /** The replay opened it, because the trace holds no OPEN. */
  readonly implicit: boolean;
  listing: Listing | undefined;
}

/** A recorded inode that the kernel knew. */
export class Node {
  /** The recorded kernel's lookup count. */
  lookups = 0;
  inode: number;
  /** How often the live backend has told of `inode` on this node's account. */
  liveLookups = 0;
  /** Other live inodes and their counts, where the backend numbers hard links apart or the recording reused an id. */
  others: Map<number, number> | undefined = undefined;
  /** Those of `others` that are this same file. */
  aliases: Set<number> | undefined = undefined;
  /** By recorded handle, oldest first: some servers give every open file the same one. */
  handles: Map<Id, Handle[]> | undefined = undefined;
  listings: Set<Listing> | undefined = undefined;
  /** Its content changed in ways that the trace does not hold. */
  bypassed = false;
  /** False for the root until it is set, since it was there before the trace. */
  modeKnown = true;

  constructor(inode: number) {
    this.inode = inode;
  }

  /** The live backend has told of `inode`, where the recorded server told of this node. */
  found(inode: number, isNewFile: boolean): void {
    if (isNewFile) this.aliases = undefined;
    if (inode !== this.inode) {
      this.switchTo(inode, !isNewFile);
      if (isNewFile) this.bypassed = false;
    }
    this.liveLookups++;
  }

  switchTo(inode: number, keepAsAlias: boolean): void {
    this.others ??= new Map();
    this.others.set(this.inode, this.liveLookups);
    if (keepAsAlias) this.aliases = (this.aliases ?? new Set<number>()).add(this.inode);
    this.inode = inode;
    this.liveLookups = this.others.get(inode) ?? 0;
    this.others.delete(inode);
    this.aliases?.delete(inode);
  }

  addHandle(recorded: Id, handle: Handle): Handle {
    this.handles ??= new Map();
    const same = this.handles.get(recorded);
    if (same) same.push(handle);
    else this.handles.set(recorded, [handle]);
    return handle;
  }

  /** The newest handle that allows the access, which is O_RDONLY, O_WRONLY or undefined for any. */
  handle(recorded: Id, access: number | undefined): Handle | undefined {
    const same = this.handles?.get(recorded);
    if (!same || same.length === 1 || access === undefined) return same?.at(-1);
    return same.findLast(({ flags }) => [access, OpenFlag.O_RDWR].includes(flags & ACCESS_MODE_MASK)) ?? same.at(-1);
  }

  /** Takes out the oldest handle that was opened for the same access as `flags`. */
  takeHandle(recorded: Id, flags: number): Handle | undefined {
    const same = this.handles?.get(recorded);
    if (!same) return undefined;
    const at = same.findIndex((handle) => ((handle.flags ^ flags) & ACCESS_MODE_MASK) === 0);
    const [handle] = same.splice(Math.max(at, 0), 1);
    if (same.length === 0) this.handles?.delete(recorded);
    if (this.handles?.size === 0) this.handles = undefined;
    if (handle?.listing) this.listings?.delete(handle.listing);
    return handle;
  }
}

export function rootOnly(): Map<Id, Node> {
  const root = new Node(ROOT_ID);
  root.lookups = Infinity;
  root.modeKnown = false;
  return new Map([[ROOT_ID, root]]);
}
