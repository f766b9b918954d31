// Whether two files are alike, now or at different times.
import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { readTarget } from "../../backends/host/names.ts";
import { dataRanges } from "../../backends/overlay/copy-up/content.ts";
import { readXattrDespiteMode } from "../../backends/overlay/deputy/own-files.ts";
import { type Layer, openToRead } from "../../backends/overlay/layers/layer.ts";
import { unlessFailing } from "../../filesystem/errors.ts";
import { closing } from "../../sys/files.ts";
import { holding, isFile, isSymlink, ownXattrs, readInto } from "../files.ts";
import type { Work } from "../work.ts";

const PIECE = 2 ** 18;
/** Above this, the size and the modification time stand for the content. */
const MOST_BYTES_HASHED = 16 * 2 ** 20;

const [one, other] = [Buffer.allocUnsafeSlow(PIECE), Buffer.allocUnsafeSlow(PIECE)];

/** Compares two open files of one size. Where both have a hole, nothing is read. */
export async function compareContent(first: number, second: number, size: number, work: Work) {
  const [ours, theirs] = [[...dataRanges(first, size)], [...dataRanges(second, size)]];
  const sameHoles = `${ours}` === `${theirs}`;
  for (const [start, end] of sameHoles ? ours : [...ours, ...theirs]) {
    for (let at = start; at < end; at += PIECE) {
      const length = Math.min(end - at, PIECE);
      const piece = readInto(first, one.subarray(0, length), at);
      if (!piece.equals(readInto(second, other.subarray(0, length), at))) return "different";
      if (work.report(length)) await setImmediate();
    }
  }
  return sameHoles ? "same" : "holes";
}

/** A file's xattrs, ACLs included, as text to compare. One that cannot be read is left out, as it is of a copy. */
export function xattrsText(fd: number): string {
  const entries = ownXattrs(fd)
    .sort()
    .map((name) => [name, unlessFailing(() => readXattrDespiteMode(fd, name))?.toString("base64")]);
  return JSON.stringify(entries.filter(([, value]) => value !== undefined));
}

/** Stands for all of a file but its times and links, and a directory's entries. Undefined if it cannot be read. */
export function digestOf(layer: Layer, path: string): string | undefined {
  return unlessFailing(() =>
    holding(layer, path, (fd, stat) => {
      const hash = createHash("sha256").update(`${stat.mode} ${stat.uid} ${stat.gid} ${stat.rdev} ${xattrsText(fd)}`);
      if (isSymlink(stat)) hash.update(JSON.stringify(readTarget(fd)));
      else if (isFile(stat) && stat.size > MOST_BYTES_HASHED) hash.update(`large ${stat.size} ${stat.mtime}`);
      else if (isFile(stat)) {
        closing(openToRead(fd), (content) => {
          for (let at = 0; at < stat.size; at += PIECE) {
            hash.update(readInto(content, one.subarray(0, Math.min(stat.size - at, PIECE)), at));
          }
        });
      }
      return hash.digest("base64url");
    }),
  );
}
