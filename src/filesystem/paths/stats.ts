import type { BigIntStats, Stats } from "node:fs";
import { type Entry, type Time, typeOf } from "../attributes.ts";
import type { PathAttributes, PathStats } from "./path-filesystem.ts";

/** A number where that is exact, so that equal ids are `===`. */
export type Id = number | bigint;

/** The layer's own copy of what a handler reported. It becomes the reply once `inode` and `ino` are filled in. */
export interface Snapshot extends Entry {
  inode: number;
  ino: Id | undefined;
  readonly size: number;
  nlink: number;
  /** The backend's `ino`, or 0 if it has none. */
  readonly hostIno: Id;
  readonly hostDev: Id;
}

type AnyStats = PathAttributes & Partial<Pick<Stats, `${TimeName}Ms`> & Pick<BigIntStats, `${TimeName}Ns`>>;
type TimeName = "atime" | "mtime" | "ctime" | "birthtime";

function narrow<Value>(value: Value | bigint): Value | number {
  return typeof value === "bigint" ? Number(value) : value;
}

function idOf(value: Id | undefined): Id {
  return typeof value === "bigint" && value <= Number.MAX_SAFE_INTEGER ? Number(value) : (value ?? 0);
}

function millisecondsOf(time: Time | undefined): number | undefined {
  return typeof time === "bigint" ? Number(time) / 1e6 : time?.valueOf();
}

/** Stats hold each time in several forms. The finest counts, unless the handler has replaced the plain one. */
function finest(plain: Time | undefined, milliseconds: number | undefined, nanoseconds: bigint | undefined) {
  const fine = nanoseconds ?? narrow(milliseconds);
  if (fine === undefined) return plain;
  return Math.abs(Number(millisecondsOf(plain)) - Number(millisecondsOf(fine))) > 2 ? plain : fine;
}

/** Whether a handler that need not return anything has returned attributes. */
export function isStats(value: unknown): value is PathStats {
  const mode = narrow((value as { mode?: unknown } | null | undefined)?.mode);
  return typeof mode === "number" && typeOf(mode) !== 0;
}

export function snapshotOf(reported: PathStats): Snapshot {
  const stats = reported as AnyStats;
  return {
    inode: 0,
    ino: undefined,
    hostIno: idOf(stats.ino),
    hostDev: idOf(stats.dev),
    mode: narrow(stats.mode),
    size: narrow(stats.size) ?? 0,
    nlink: narrow(stats.nlink) ?? 1,
    uid: narrow(stats.uid),
    gid: narrow(stats.gid),
    rdev: narrow(stats.rdev),
    blocks: narrow(stats.blocks),
    blksize: narrow(stats.blksize),
    atime: finest(stats.atime, stats.atimeMs, stats.atimeNs),
    mtime: finest(stats.mtime, stats.mtimeMs, stats.mtimeNs),
    ctime: finest(stats.ctime, stats.ctimeMs, stats.ctimeNs),
    birthtime: finest(stats.birthtime, stats.birthtimeMs, stats.birthtimeNs),
    attrTimeout: stats.attrTimeout,
    entryTimeout: stats.entryTimeout,
  };
}

/** False if the two cannot be of one file. Without an `ino`, only the type tells. */
export function mayBeSameFile(a: Snapshot, b: Snapshot): boolean {
  if (typeOf(a.mode) !== typeOf(b.mode)) return false;
  return a.hostIno === 0 || b.hostIno === 0 || (a.hostIno === b.hostIno && a.hostDev === b.hostDev);
}

/** Whether the two give no sign of a write between them. */
export function sameContent(a: Snapshot, b: Snapshot): boolean {
  return a.size === b.size && (a.mtime === b.mtime || millisecondsOf(a.mtime) === millisecondsOf(b.mtime));
}

/** Whether an inode number has passed to a younger file. Where there is no birth time, Node reports the ctime. */
export function isReborn(before: Snapshot, after: Snapshot): boolean {
  if (after.hostIno === 0 || before.birthtime === after.birthtime) return false;
  const born = millisecondsOf(before.birthtime);
  const reborn = millisecondsOf(after.birthtime);
  if (!born || !reborn || Math.abs(born - reborn) <= 2) return false;
  return born !== millisecondsOf(before.ctime) || reborn !== millisecondsOf(after.ctime);
}

/** Whether two names show what two links to one file would, when asked at the same time. */
export function lookAlike(a: Snapshot, b: Snapshot): boolean {
  return mayBeSameFile(a, b) && a.mode === b.mode && a.nlink === b.nlink && sameContent(a, b);
}
