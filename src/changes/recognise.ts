// Tells an upper directory from any other, before anything that could remove its files.
import { unlessFailing } from "../backends/host/failing.ts";
import { entriesOf, isDirectory, joinPath, type Layer } from "../backends/overlay/layer.ts";
import { affectedBy, hasWhiteout, isMarker, isWhiteoutDevice } from "../backends/overlay/markers.ts";
import { hasJournal } from "../backends/overlay/upper.ts";
import type { Stat } from "../sys/stat.ts";
import { holding, isFile, nameOf, namesIn, originOf, parentOf } from "./files.ts";
import { hasRecords } from "./records.ts";

/** So that a mistaken "/usr" is refused quickly. */
const MOST_NAMES_SEARCHED = 200_000;

const has = (layer: Layer | undefined, path: string) => unlessFailing(() => layer?.at(path, () => true)) ?? false;

/** Whether an entry is a mark of an upper directory with this very root, and not of one that lies somewhere inside. */
function isMark(upper: Layer, onto: Layer | undefined, path: string, fd: number, stat: Stat): boolean {
  const [parent, name] = [parentOf(path), nameOf(path)];
  if (isWhiteoutDevice(stat) || (isMarker(name) && isFile(stat) && stat.size === 0)) {
    const hidden = affectedBy(name);
    return hidden !== undefined && (parent === "" || has(onto, hidden === "" ? parent : joinPath(parent, hidden)));
  }
  const origin = originOf(fd, stat);
  if (origin === undefined || origin === "") return origin === path;
  return origin === path || (upper.at(parentOf(origin), (held) => hasWhiteout(held.fd, nameOf(origin))) ?? false);
}

/** An upper directory that was copied over a project leaves its marks there, with whiteouts beside their files. */
function wasCopiedOver(upper: Layer, names: readonly string[]): boolean {
  const all = new Set(names);
  return (
    !unlessFailing(() => hasJournal(upper)) && names.some((name) => isMarker(name) && all.has(affectedBy(name) ?? ""))
  );
}

/** An empty directory counts, as it is what an overlay leaves if nothing changes. */
export function isUpper(upper: Layer, onto: Layer | undefined): boolean {
  const names = namesIn(upper);
  if (wasCopiedOver(upper, names)) return false;
  if (names.length === 0 || hasRecords(upper) || unlessFailing(() => hasJournal(upper))) return true;
  const paths = [""];
  for (const path of paths) {
    const found = unlessFailing(() =>
      holding(upper, path, (fd, stat) => {
        if (isMark(upper, onto, path, fd, stat)) return true;
        if (!isDirectory(stat) || stat.volume !== upper.root.stat.volume || paths.length > MOST_NAMES_SEARCHED) return;
        for (const { name } of entriesOf(fd)) paths.push(joinPath(path, name));
      }),
    );
    if (found) return true;
  }
  return false;
}
