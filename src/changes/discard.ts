// Removes an upper directory, once it is sure that it is one.
import { rmdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { encodeName, quote } from "../../protocol/names.ts";
import { statOf } from "../backends/host/attributes.ts";
import { entriesOf, isDirectory, joinPath, type Layer } from "../backends/overlay/layers/layer.ts";
import { affectedBy, hasWhiteout, isMarker, isWhiteoutDevice } from "../backends/overlay/layers/markers.ts";
import { hasJournal } from "../backends/overlay/layers/upper.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import type { Stat } from "../sys/stat.ts";
import { workingDirectory } from "../sys/strings.ts";
import { type Directories, refuseOverlap } from "./directories.ts";
import { ChangesError, trying } from "./errors.ts";
import { holding, isFile, isWithin, nameOf, namesIn, originOf, parentOf, placeOf } from "./files.ts";
import { Journal } from "./journal.ts";
import { hasRecords, RECORDS, writeRecord } from "./records.ts";
import { openUp, removing } from "./remove-tree.ts";
import type { Work } from "./work.ts";

/** How `try` names the directory that it makes around a temporary upper one. */
export const TEMPORARY_PREFIX = "fusewire-try-";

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

/** Removes all that a locked upper directory holds. Once this has begun, what is left can only be discarded. */
export async function empty(upper: Layer, work: Work): Promise<void> {
  const { fd } = upper.root;
  const place = placeOf(upper);
  openUp(fd, statOf(fd));
  // A full disk must not stop this.
  unlessFailing(() => writeRecord(upper, "discarded", {}));
  const names = [...namesIn(upper).filter((name) => name !== RECORDS), RECORDS];
  function* removals() {
    for (const name of names) yield* removing(fd, place, name);
  }
  await work.each("removing", removals(), () => {});
}

export async function discard(directories: Directories, path: string, ontoPath: string | undefined, work: Work) {
  const upper = directories.open(path, "upper directory");
  const onto = ontoPath === undefined ? undefined : directories.open(ontoPath, "directory");
  const place = placeOf(upper);
  if (onto) refuseOverlap({ upper, onto });
  directories.lock(upper);
  if (!trying("read", path, () => isUpper(upper, onto))) {
    const hint = onto ? "" : "The directory that it lay over may tell: give it as --onto. ";
    throw new ChangesError(
      "EINVAL",
      `Nothing shows that ${quote(path)} is an upper directory, so it stays. ${hint}If you are sure, use rm -r.`,
    );
  }
  if (isWithin(unlessFailing(workingDirectory) ?? "", place)) {
    throw new ChangesError("EINVAL", `The working directory is in ${quote(place)}. Leave it to discard it.`);
  }
  const journal = unlessFailing(() => Journal.leftIn(upper));
  if (journal) unlessFailing(() => journal.clearUp(directories.open(journal.directory, "directory")));
  await empty(upper, work);
  trying("remove", place, () => rmdirSync(encodeName(place)));
  if (basename(dirname(place)).startsWith(TEMPORARY_PREFIX)) unlessFailing(() => rmdirSync(dirname(place)));
}
