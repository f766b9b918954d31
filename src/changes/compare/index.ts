// Works out how each path differs, and what applying it takes.
import { constants } from "node:fs";
import { checkAccess } from "../../backends/host/attributes.ts";
import { readTarget } from "../../backends/host/names.ts";
import { idViews } from "../../backends/host/unmapped/ids.ts";
import { typeOf } from "../../filesystem/attributes.ts";
import { unlessFailing } from "../../filesystem/errors.ts";
import type { Stat } from "../../sys/stat.ts";
import type { Sides } from "../directories.ts";
import {
  closingAfter,
  holding,
  identityOf,
  isDirectoryAt,
  isFile,
  isSymlink,
  openContent,
  originOf,
} from "../files.ts";
import type { Journal } from "../journal.ts";
import type { ChangeKind, Conflict } from "../types.ts";
import type { Work } from "../work.ts";
import { Base, type Line } from "./base.ts";
import { compareContent, xattrsText } from "./likeness.ts";
import { type Pair, pairsOf } from "./pairs.ts";

export { readBase } from "./base.ts";

export interface Item extends Pair {
  readonly parent: Item | undefined;
  kind: ChangeKind | undefined;
  conflict: Conflict | undefined;
  /** To "make" is to put a new file in the path's place, and to "alter" is to change the one that is there. */
  action: "make" | "alter" | "remove" | undefined;
  /** `after`, less what the overlay could not copy. */
  wanted: Stat | undefined;
  /** It is another user's, so that only its content can have changed. */
  isForeign: boolean;
  /** Only the directory has changed here, and its version stands. */
  isLeftAlone: boolean;
  takesTimes: boolean;
  /** Shared by the names of one file. `path` is where the directory has that file, once it does. */
  links: { path: string | undefined } | undefined;
}

export interface Comparison {
  /** A directory comes before what it holds. */
  readonly items: readonly Item[];
  readonly base: Base;
}

/** An item whose path has a file of the same type on both sides. */
type Alike = Item & { readonly before: Stat; readonly after: Stat };

const isAlike = (item: Item): item is Alike =>
  item.before !== undefined && item.after !== undefined && typeOf(item.before.mode) === typeOf(item.after.mode);

class Comparer {
  readonly base: Base;
  readonly #sides: Sides;
  readonly #work: Work;
  readonly #uid = process.geteuid?.();
  readonly #groups = process.getgroups?.() ?? [];

  constructor(sides: Sides, work: Work) {
    this.#sides = sides;
    this.#work = work;
    this.base = new Base(sides);
  }

  async judge(item: Item, journal: Journal | undefined): Promise<void> {
    const { parent, before, after } = item;
    if (parent?.isLeftAlone && !isDirectoryAt(parent.after)) {
      item.isLeftAlone = true;
      return;
    }
    if (isAlike(item)) {
      item.takesTimes = this.base.mayTakeTimes(item);
      await this.#compare(item);
    } else {
      item.kind = before ? (after ? "type" : "deleted") : "added";
      item.action = after ? "make" : "remove";
    }
    const conflict = item.kind && !journal?.explains(item.path, before) ? this.base.conflictAt(item) : undefined;
    if (conflict && this.base.wasLeftAlone(item)) {
      Object.assign(item, { isLeftAlone: true, kind: undefined, action: undefined });
      item.takesTimes &&= isDirectoryAt(after);
    } else {
      item.conflict = conflict;
    }
  }

  /** Sees that names share a file in the directory just if they do in the upper one. */
  matchLinks(items: readonly Item[]): void {
    const files = new Map<string, Item[]>();
    for (const item of items) {
      if (!item.after || isDirectoryAt(item.after) || item.isLeftAlone) continue;
      if (item.after.nlink < 2 && (item.before?.nlink ?? 1) < 2) continue;
      const key = identityOf(item.after);
      if (!files.get(key)?.push(item)) files.set(key, [item]);
    }
    const taken = new Set<string>();
    for (const names of files.values()) {
      const usable = names.filter(isAlike).filter(({ action }) => action !== "make");
      const counts = new Map<string, number>();
      for (const { before } of usable) counts.set(identityOf(before), (counts.get(identityOf(before)) ?? 0) + 1);
      // A file with further names is the right one only if the command went on using it.
      const isOwn = (item: Alike) => counts.get(identityOf(item.before)) === item.before.nlink || this.#isCopy(item);
      const keeper = usable.find((item) => !taken.has(identityOf(item.before)) && isOwn(item));
      const kept = keeper && identityOf(keeper.before);
      if (kept) taken.add(kept);
      const links = { path: keeper?.path };
      for (const item of names) {
        item.links = links;
        if (!item.before || identityOf(item.before) !== kept) item.action = "make";
      }
    }
  }

  async #compare(item: Alike): Promise<void> {
    const { path, before, after } = item;
    const isDirectory = isDirectoryAt(after);
    const { users, groups } = idViews();
    const mayOwn = this.#uid === 0 ? before.uid !== users.overflow : before.uid === this.#uid;
    const mayGroup = this.#uid === 0 ? before.gid !== groups.overflow : this.#groups.includes(before.gid);
    const losesIds = !(mayOwn && mayGroup) && (isDirectory || this.#isCopy(item));
    const gid = losesIds && after.gid === process.getegid?.() ? before.gid : after.gid;
    item.isForeign = losesIds && !mayOwn;
    // An upper directory that was made by hand has attributes that no command gave it.
    if (path === "" && this.base.head.directory === undefined && !this.#isCopy(item)) return;
    item.wanted = item.isForeign
      ? { ...after, mode: before.mode, uid: before.uid, gid: before.gid }
      : { ...after, gid };

    const content = isDirectory ? "same" : await this.#compareContent(item);
    item.kind = content === "different" ? "modified" : this.#compareAttributes(item, item.wanted);
    // Filesystems place holes differently, and making one moves the time.
    const hasNewHoles = content === "holes" && (before.dev === after.dev || before.mtime !== after.mtime);
    if (!item.kind && !hasNewHoles) return;
    const mustStay = isDirectory || (isFile(after) && (losesIds || (this.#isFixed(item) && this.#isCopy(item))));
    if (!mustStay) item.action = "make";
    else if (item.kind) item.action = "alter";
  }

  async #compareContent({ path, before, after }: Alike): Promise<"same" | "holes" | "different"> {
    const { upper, onto } = this.#sides;
    if (isSymlink(after)) {
      return holding(upper, path, readTarget) === holding(onto, path, readTarget) ? "same" : "different";
    }
    if (before.size !== after.size || before.rdev !== after.rdev) return "different";
    if (!isFile(after) || after.size === 0) return "same";
    // The command can have replaced a file that this user may not read.
    const old = unlessFailing(() => openContent(onto, path));
    if (old === undefined) return "different";
    return closingAfter(old, async () =>
      closingAfter(openContent(upper, path), (fresh) => compareContent(old, fresh, after.size, this.#work)),
    );
  }

  #compareAttributes({ path, before, isForeign }: Alike, wanted: Stat): ChangeKind | undefined {
    if (isForeign) return undefined;
    if (before.mode !== wanted.mode) return "mode";
    if (before.uid !== wanted.uid || before.gid !== wanted.gid) return "attributes";
    const { upper, onto } = this.#sides;
    return holding(upper, path, xattrsText) === holding(onto, path, xattrsText) ? undefined : "attributes";
  }

  /** Whether the upper file began as a copy of the directory's, rather than as a new file. */
  #isCopy({ path, before }: Alike): boolean {
    const { upper, onto } = this.#sides;
    const origin = holding(upper, path, originOf);
    if (origin === undefined || origin === path) return origin === path;
    return unlessFailing(() => onto.at(origin, ({ stat }) => identityOf(stat))) === identityOf(before);
  }

  /** Whether no other file can take its name: it is a mountpoint, or lies in another user's closed directory. */
  #isFixed({ parent, before }: Alike): boolean {
    if (!parent?.before || parent.before.volume !== before.volume) return true;
    if (parent.before.uid === this.#uid) return false;
    const mayWrite = (fd: number) => checkAccess(fd, constants.W_OK) === undefined;
    return !unlessFailing(() => holding(this.#sides.onto, parent.path, mayWrite));
  }
}

/** `journal` is that of an apply which has not finished. */
export async function compare(sides: Sides, work: Work, journal?: Journal): Promise<Comparison> {
  const comparer = new Comparer(sides, work);
  const items: Item[] = [];
  const passedOver = new Set<Pair | undefined>();
  for (const pair of await pairsOf(sides, work)) {
    if (journal && (journal.isTemporary(pair.path) || passedOver.has(pair.parent))) {
      passedOver.add(pair);
      continue;
    }
    const unjudged = { kind: undefined, conflict: undefined, action: undefined, links: undefined };
    const flags = { isForeign: false, isLeftAlone: false, takesTimes: false };
    items.push(Object.assign(pair, unjudged, flags, { wanted: pair.after }) as Item);
  }
  await work.each("comparing", items, (item) => comparer.judge(item, journal));
  comparer.matchLinks(items);
  return { items, base: comparer.base };
}

/** What to record of the directory. A conflict stays one until it is overwritten. */
export async function linesFor({ items, base }: Comparison, work: Work): Promise<Line[]> {
  const lines: Line[] = [];
  await work.each("recording", items, (item) => {
    const hasMovedOn = item.isLeftAlone || item.conflict;
    lines.push(hasMovedOn ? base.formerLine(item) : base.currentLine(item, !item.kind));
  });
  return lines;
}
