// Gives each name of a listing the inode number that stat(2) would.
import { type DirectoryEntry, FileType, typeOf } from "../attributes.ts";
import { type Awaitable, andThen, attempt, isPromiseLike } from "../awaitable.ts";
import { fatalSignalOf } from "../fatal-signal.ts";
import type { Caller } from "../requests.ts";
import { knowRoot } from "./attribute-handlers.ts";
import type { PathLayer } from "./layer.ts";
import { childPath, NAMELESS, type PathNode } from "./node.ts";
import { type Id, type Snapshot, snapshotOf } from "./stats.ts";

const ASKED_AT_ONCE = 16;

export interface Listed extends DirectoryEntry {
  mode?: number | undefined;
  ino?: Id | undefined;
  /** What `getattr` says, if that is known. */
  snapshot?: Snapshot | undefined;
}

const hasName = (entry: Listed) => typeof entry?.name === "string";

/** A bare `ino` is taken to be of the directory's device, which a subdirectory need not be. */
function needsAsking(entry: Listed): boolean {
  if (!hasName(entry) || entry.snapshot || /^\.{0,2}$|[/\0]/.test(entry.name)) return false;
  return !entry.ino || typeOf(entry.mode ?? FileType.directory) === FileType.directory;
}

/** Asks `getattr` about the names that come without a number, until the backend turns out to have none. */
function describe(layer: PathLayer, directory: PathNode, path: string, entries: readonly Listed[], caller: Caller) {
  const { table } = layer;
  let next = 0;
  const ask = (entry: Listed) =>
    attempt(
      () => layer.stat(childPath(path, entry.name), undefined, caller),
      (snapshot) => {
        entry.snapshot = snapshot;
        if (snapshot) table.sample(directory, snapshot);
      },
      // A directory may be readable, and not searchable.
      () => {},
    );
  const askWhile = (wanted: () => boolean): Awaitable<void> => {
    while (next < entries.length && wanted()) {
      const entry = entries[next++] as Listed;
      if (entry?.snapshot) table.sample(directory, entry.snapshot);
      const asked = needsAsking(entry) || (table.hasNumbers === undefined && entry?.ino) ? ask(entry) : undefined;
      if (!isPromiseLike(asked)) continue;
      return andThen(asked, () => {
        fatalSignalOf(caller).throwIfAborted();
        return askWhile(wanted);
      });
    }
  };
  const askAll = () => {
    const running = Array.from({ length: ASKED_AT_ONCE }, () => askWhile(() => table.hasNumbers === true));
    return running.some(isPromiseLike) ? Promise.all(running) : undefined;
  };
  const sampled = andThen(knowRoot(layer, caller), () => askWhile(() => table.hasNumbers === undefined));
  return andThen(sampled, askAll);
}

/** Fills the numbers in, and puts `.` and `..` first. */
export function numbered(
  layer: PathLayer,
  directory: PathNode,
  path: string,
  entries: Listed[],
  caller: Caller,
): Awaitable<Listed[]> {
  const { paths, table } = layer;
  const canAsk = path !== NAMELESS && paths.getattr !== undefined;
  return andThen(canAsk ? describe(layer, directory, path, entries, caller) : undefined, () => {
    for (const entry of entries) {
      if (!hasName(entry)) continue;
      const { name, ino, snapshot } = entry;
      const given = ino && table.hasNumbers ? snapshotOf({ mode: 0, ino, dev: directory.last.hostDev }) : undefined;
      entry.ino = table.numberAt(directory, name, snapshot ?? given);
      entry.mode ??= snapshot?.mode;
      if (!paths.listsAttributes) entry.snapshot = undefined;
    }
    const parent = directory.names.at(-1)?.parent ?? directory;
    entries.unshift(
      { name: ".", mode: FileType.directory, ino: table.numberOf(directory) },
      { name: "..", mode: FileType.directory, ino: table.numberOf(parent) },
    );
    return entries;
  });
}
