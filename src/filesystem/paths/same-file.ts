// The kernel keeps one size and one page cache for an inode, so an inode that is open must stay with one file, whatever
// becomes of its name. Inode numbers cannot settle that alone, as a backend may have none, and reuses those it has.
import { type Awaitable, andThen, attempt } from "../awaitable.ts";
import type { Caller } from "../requests.ts";
import { lengthOf, validCopy } from "./content.ts";
import type { PathLayer } from "./layer.ts";
import type { OpenFile, PathNode } from "./node.ts";
import { borrow, isWritten } from "./open-files.ts";
import { mayBeSameFile, type Snapshot, sameContent } from "./stats.ts";

/** A file that still changes after so many looks is taken to be changing in place. */
const MOST_LOOKS = 3;

/** A file that may be a node's. */
export interface Candidate {
  readonly path: string;
  readonly caller: Caller;
  readonly snapshot: Snapshot;
  readonly lookAgain: () => Awaitable<Snapshot | undefined>;
}

/** Many a `getattr` overlooks the handle, and describes what is at the path now. So the size is checked by reading. */
export function describeOpen(layer: PathLayer, path: string, open: OpenFile, caller: Caller) {
  return andThen(
    layer.stat(path, open.handle, caller),
    (snapshot) => snapshot && measured(layer, path, open, caller, snapshot),
  );
}

export function measured(layer: PathLayer, path: string, open: OpenFile, caller: Caller, snapshot: Snapshot) {
  if (!open.measurable) return snapshot;
  return attempt(
    () => lengthOf(layer, { path, handle: open.handle, caller }, snapshot.size),
    (size): Snapshot => ({ ...snapshot, size }),
    () => snapshot,
  );
}

/**
 * Calls `use` with the attributes to give the node if the candidate is its file, and otherwise with undefined. No
 * request comes between the finding and that call.
 */
export function ifSameFile<Result>(
  layer: PathLayer,
  node: PathNode,
  candidate: Candidate,
  use: (snapshot: Snapshot | undefined) => Awaitable<Result>,
): Awaitable<Result> {
  const { path, caller, lookAgain } = candidate;
  const wasOpen = Boolean(node.openFiles?.length);

  /** Two files are told apart when the open one stays as it was, and the other, seen in between, differs. */
  function compare(snapshot: Snapshot | undefined, before: Snapshot | undefined, looks: number): Awaitable<Result> {
    if (!snapshot || !mayBeSameFile(node.last, snapshot)) return use(undefined);
    // Having lost its name and its last open meanwhile, the inode stands for no file in particular.
    if (wasOpen && node.formerName && !node.openFiles?.length) return use(undefined);
    // What a writer has not saved yet may well differ from what is at its path.
    if (!node.openFiles?.length || layer.separatesOpens || isWritten(node)) return use(snapshot);
    if (sameContent(node.last, snapshot)) return use(snapshot);
    if (validCopy(node)) return use(undefined);
    const open = node.openFiles.find(({ pins }) => pins);
    if (!open) return use(snapshot);
    const judge = (own: Snapshot | undefined) => {
      if (!node.openFiles?.includes(open)) return compare(snapshot, undefined, looks);
      if (!own || !mayBeSameFile(node.last, own)) return use(undefined);
      if (sameContent(own, snapshot)) return use(snapshot);
      if (before?.size === own.size && (own.size !== snapshot.size || sameContent(before, own))) return use(undefined);
      return looks === MOST_LOOKS ? use(own) : andThen(lookAgain(), (next) => compare(next, own, looks + 1));
    };
    return andThen(borrow(open, describeOpen(layer, path, open, caller)), judge);
  }

  return compare(candidate.snapshot, undefined, 1);
}
