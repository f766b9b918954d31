import { performance } from "node:perf_hooks";
import { FileType, typeOf } from "../attributes.ts";
import type { Snapshot } from "./stats.ts";

/** The path of a file that has no name. */
export const NAMELESS = "";

export interface Name {
  readonly parent: PathNode;
  readonly name: string;
}

/** The kernel drops attributes that overlap others, so for this long after a change it may hold either size. */
export const UNSETTLED_MILLISECONDS = 1000;

export const NO_NAMES: readonly Name[] = [];

export interface OpenFile {
  readonly handle: unknown;
  /** The handle stays with its file, whatever becomes of the path. */
  readonly pins: boolean;
  readonly writable: boolean;
  /** The kernel may read any part of it at any time, so one more read does no harm. */
  readonly measurable: boolean;
  /** Settles when the requests that borrowed the handle have. */
  borrowed: Promise<unknown> | undefined;
}

export class PathNode {
  /** 0 while the kernel does not know the node, which then stays only as a step in its children's paths. */
  id = 0;
  /** The names known to lead here. The last was seen most recently, and makes the path. */
  names = NO_NAMES;
  /** Its last name, if that has passed to another file of its type. A call that found it there goes on to that one. */
  formerName: Name | undefined = undefined;
  children: Map<string, PathNode> | undefined = undefined;
  openFiles: OpenFile[] | undefined = undefined;
  last: Snapshot;
  /** The end of the furthest write since `last`. */
  writtenEnd = 0;
  /** Its last link was removed through the mount, or it was made without one. */
  deleted = false;
  /** The backend's `ino` tells this file from others. */
  numbered = true;
  /** The number that programs see in place of the backend's, or 0. */
  madeUp = 0;
  /** When the file, or one before it at its name, was last seen to be resized or replaced behind the mount. */
  changedAt = -Infinity;
  /** Until then, the kernel may have the size of another file than the last that it was told of. */
  unsettledUntil = 0;
  /** The content, for opens that no handle pins. */
  copy: { readonly bytes: Buffer; readonly until: number } | undefined = undefined;
  path = NAMELESS;
  pathEpoch = -1;

  constructor(snapshot: Snapshot) {
    this.last = snapshot;
  }

  /** As far as the kernel knows. */
  get size(): number {
    return Math.max(this.last.size, this.writtenEnd);
  }

  /** Whether another size would be of another file, for all that can be told. Numbers are reused only by fast changes. */
  get mayBeReplaced(): boolean {
    return !this.numbered || performance.now() - this.changedAt < UNSETTLED_MILLISECONDS;
  }

  get isDirectory(): boolean {
    return typeOf(this.last.mode) === FileType.directory;
  }
}

export function childPath(parent: string, name: string): string {
  return parent === "/" ? `/${name}` : `${parent}/${name}`;
}
