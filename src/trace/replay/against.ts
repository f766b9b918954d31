// A replay against a reference is two plain ones: the trace on the reference, and what that answered on the backend.
import { join } from "node:path";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { Settings } from "./options.ts";
import { type Outcome, play } from "./play.ts";
import { LEAVES_LOCKS, Needless, NOT_OPEN, UNKNOWN_INODE } from "./result.ts";
import { withTemporaryDirectory } from "./source.ts";
import { Transcript } from "./transcript.ts";

/** In the first replay, the backend is the reference. */
const ON_REFERENCE: Readonly<Record<string, string>> = {
  [UNKNOWN_INODE]: "its inode was looked up before the trace began, or is missing on the reference",
  [NOT_OPEN]: "the reference did not open its file",
  [LEAVES_LOCKS]: "the reference leaves locks to the kernel",
};

export function playAgainst(
  file: string,
  filesystem: Filesystem,
  reference: Filesystem,
  settings: Settings,
): Promise<Outcome> {
  return withTemporaryDirectory(async (directory) => {
    const transcript = new Transcript(join(directory, "reference.trace"));
    // With nothing compared, all that it can find is a timeout.
    const first = await play(file, reference, { ...settings, compare: {}, paced: false }, transcript);
    const second = await play(transcript.file, filesystem, settings);
    const findings = second.findings.map((finding) => ({ ...finding, index: transcript.origins[finding.index] ?? -1 }));
    const { tally } = second;
    tally.notSent.reword(Needless.declined, Needless.referenceDeclined);
    if (!second.stopped) {
      findings.push(
        ...first.findings.map((finding) => ({ ...finding, actual: `${finding.actual} from the reference` })),
      );
    }
    for (const { operation, reason, count } of first.tally.notSent.list()) {
      tally.notSent.add(operation, ON_REFERENCE[reason] ?? reason, count);
      tally.requests += count;
    }
    return { ...second, findings, stopped: second.stopped ?? first.stopped, truncatedAt: first.truncatedAt };
  });
}
