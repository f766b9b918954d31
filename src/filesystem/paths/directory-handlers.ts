import type { Dirent } from "node:fs";
import { performance } from "node:perf_hooks";
import { decodeName } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../attributes.ts";
import { type Awaitable, andThen } from "../awaitable.ts";
import { fatalSignalOf } from "../fatal-signal.ts";
import type { Filesystem } from "../filesystem.ts";
import type { Caller } from "../requests.ts";
import { named, type PathLayer } from "./layer.ts";
import { type Listed, numbered } from "./listed-numbers.ts";
import { childPath, NAMELESS, type PathNode } from "./node.ts";
import type { PathDirectoryEntry, PathListing } from "./path-filesystem.ts";
import type { Moment } from "./recent-changes.ts";
import { sameContent, snapshotOf } from "./stats.ts";

const MAX_NAMES = 2 ** 24;
const FRESH_MILLISECONDS = 1000;

/** When a listing was taken. */
interface Taken extends Moment {
  time: number;
}

interface DescribedEntry extends Listed {
  readonly listed?: Taken;
}

type Item = string | Dirent | PathDirectoryEntry;
type Collected = DescribedEntry[];

function typeOfDirent(dirent: Dirent): number | undefined {
  if (dirent.isFile()) return FileType.file;
  if (dirent.isDirectory()) return FileType.directory;
  if (dirent.isSymbolicLink()) return FileType.symlink;
  if (dirent.isFIFO?.()) return FileType.fifo;
  if (dirent.isSocket?.()) return FileType.socket;
  if (dirent.isCharacterDevice?.()) return FileType.characterDevice;
  return dirent.isBlockDevice?.() ? FileType.blockDevice : undefined;
}

/** What is no entry passes as it is, for the dispatcher to report and skip. */
function entryOf(item: Item, listed: Taken): DescribedEntry {
  if (typeof item === "string") return { name: item, mode: undefined, ino: undefined, snapshot: undefined, listed };
  if (typeof item !== "object" || item === null) return item;
  const given: unknown = item.name;
  const name = ArrayBuffer.isView(given) ? decodeName(given as Uint8Array) : item.name;
  if ("isFile" in item) return { name, mode: typeOfDirent(item), ino: undefined, snapshot: undefined, listed };
  const { attributes, mode = attributes && Number(attributes.mode), ino } = item;
  return { name, mode, ino, snapshot: attributes && snapshotOf(attributes), listed };
}

function checkLength(names: number): void {
  if (names > MAX_NAMES) throw new RangeError(`a listing has over ${MAX_NAMES} names`);
}

async function collectAsync(items: AsyncIterable<Item>, listed: Taken, caller: Caller): Promise<Collected> {
  const entries: Collected = [];
  for await (const item of items) {
    fatalSignalOf(caller).throwIfAborted();
    checkLength(entries.push(entryOf(item, listed)));
  }
  return entries;
}

/** Takes the whole listing now: later its path may mean another directory, and a live iterator may repeat names. */
function collect(listing: PathListing, listed: Taken, caller: Caller): Awaitable<Collected> {
  if (
    typeof listing !== "object" ||
    listing === null ||
    !(Symbol.iterator in listing || Symbol.asyncIterator in listing)
  ) {
    throw new TypeError("a listing must be an array or another iterable");
  }
  if (Symbol.asyncIterator in listing) return collectAsync(listing, listed, caller);
  listed.time = performance.now();
  if (Array.isArray(listing)) {
    checkLength(listing.length);
    return Array.from(listing, (item) => entryOf(item, listed));
  }
  const entries: Collected = [];
  for (const item of listing) checkLength(entries.push(entryOf(item, listed)));
  return entries;
}

/** Undefined leaves the name to a lookup. */
function enterListed(
  layer: PathLayer,
  directory: PathNode,
  { name, snapshot: seen, listed }: DescribedEntry,
  now: number,
) {
  if (!seen || !listed || now - listed.time > FRESH_MILLISECONDS) return undefined;
  const { table, changes, locks } = layer;
  const path = childPath(table.pathOf(directory), name);
  const links = Math.max(seen.nlink, directory.children?.get(name)?.names.length ?? 0);
  const hasOtherNames = links > 1 && typeOf(seen.mode) !== FileType.directory;
  if (!changes.spare(path, listed, hasOtherNames) || locks.isChanging(path)) return undefined;
  const snapshot = { ...seen };
  const current = table.current(directory, name, snapshot);
  if (current?.openFiles?.length && !sameContent(current.last, snapshot)) return undefined;
  if (current) return table.enter(directory, name, snapshot, current);
  const needsJudging = snapshot.hostIno !== 0 && (table.root.last.inode === 0 || table.withSameNumber(snapshot));
  if (needsJudging || directory.children?.has(name) || typeOf(snapshot.mode) === 0) return undefined;
  return table.enter(directory, name, snapshot);
}

export function directoryHandlers(layer: PathLayer) {
  const { paths, table } = layer;
  return {
    opendir: ({ inode, flags, caller }) =>
      layer.at(table.get(inode), caller, (path) => paths.opendir({ path: named(path), flags, caller })),

    readdir({ inode, handle, caller }) {
      const node = table.get(inode);
      return layer.at(node, caller, (path) => {
        if (node.deleted) return numbered(layer, node, path, [], caller);
        const listed = { ...layer.changes.now, time: performance.now() };
        const listing = paths.readdir({ path: handle === undefined ? named(path) : path, handle, caller });
        const entries = andThen(listing, (items) => collect(items, listed, caller));
        return andThen(entries, (all) => numbered(layer, node, path, all, caller));
      });
    },

    readdirplus({ inode, entries }) {
      const directory = table.get(inode);
      const now = performance.now();
      return entries.map((entry) => enterListed(layer, directory, entry, now));
    },

    fsyncdir: ({ inode, handle, dataOnly, caller }) =>
      layer.at(table.get(inode), caller, (path) =>
        path === NAMELESS && handle === undefined ? undefined : paths.fsyncdir({ path, handle, dataOnly, caller }),
      ),

    releasedir({ inode, handle, caller }) {
      const node = table.find(inode);
      const release = (path: string) => paths.releasedir({ path, handle, caller });
      return node ? layer.at(node, undefined, release) : release(NAMELESS);
    },
  } satisfies Filesystem;
}
