import { rmdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { encodeName, quote } from "../../protocol/names.ts";
import { statOf } from "../backends/host/attributes.ts";
import { unlessFailing } from "../backends/host/failing.ts";
import type { Layer } from "../backends/overlay/layer.ts";
import { workingDirectory } from "../sys/processes.ts";
import { type Directories, refuseOverlap } from "./directories.ts";
import { ChangesError, trying } from "./errors.ts";
import { isWithin, namesIn, placeOf } from "./files.ts";
import { Journal } from "./journal.ts";
import { isUpper } from "./recognise.ts";
import { RECORDS, writeRecord } from "./records.ts";
import { openUp, removing } from "./remove-tree.ts";
import type { Work } from "./work.ts";

/** How `try` names the directory that it makes around a temporary upper one. */
export const TEMPORARY_PREFIX = "fusewire-try-";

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
