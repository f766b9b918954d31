// Turns a comparison into what callers are given.
import { FileType, typeOf } from "../filesystem/attributes.ts";
import type { Stat } from "../sys/stat.ts";
import type { Item } from "./compare/index.ts";
import { isDirectoryAt, permissionsOf } from "./files.ts";
import type { Change, Changes, FileState } from "./types.ts";

const TYPE_NAMES = new Map(Object.entries(FileType).map(([name, bits]) => [bits as number, name as FileState["type"]]));

function stateOf(stat: Stat | undefined): FileState | null {
  if (!stat) return null;
  const { uid, gid } = stat;
  const type = TYPE_NAMES.get(typeOf(stat.mode)) ?? "file";
  return { type, mode: permissionsOf(stat), size: type === "directory" ? 0 : stat.size, uid, gid };
}

/** By name, and what a directory holds straight after it. */
export function inOrder(items: readonly Item[]): Item[] {
  return items
    .map((item) => ({ item, key: item.path.replaceAll("/", "\0") }))
    .sort((first, second) => (first.key < second.key ? -1 : 1))
    .map(({ item }) => item);
}

function isTouched({ kind, action, takesTimes, before, after }: Item): boolean {
  return !kind && !isDirectoryAt(after) && (action === "make" || (takesTimes && before?.mtime !== after?.mtime));
}

export function reportOf(chosen: readonly Item[], interrupted = false): Changes {
  const changes: Change[] = [];
  const touched: string[] = [];
  for (const item of inOrder(chosen)) {
    const { path, kind, before, wanted, conflict = null } = item;
    if (kind) changes.push({ path: path || ".", kind, before: stateOf(before), after: stateOf(wanted), conflict });
    else if (isTouched(item)) touched.push(path);
  }
  return { changes, touched, interrupted };
}
