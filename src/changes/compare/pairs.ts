// Pairs each path that an upper directory speaks of with what the other directory has there. That one is seldom
// listed, except where all of a subdirectory is hidden, so its size costs nothing.

import { statOf } from "../../backends/host/attributes.ts";
import { entriesOf, joinPath } from "../../backends/overlay/layers/layer.ts";
import { affectedBy, isMarker, isOpaque, isWhiteoutDevice } from "../../backends/overlay/layers/markers.ts";
import type { Stat } from "../../sys/stat.ts";
import type { Sides } from "../directories.ts";
import { folded, holding, isDirectoryAt } from "../files.ts";
import type { Work } from "../work.ts";

export interface Pair {
  /** "" is the root. */
  readonly path: string;
  readonly parent: Pair | undefined;
  /** What the directory has. */
  readonly before: Stat | undefined;
  /** What the upper directory has in its place. */
  readonly after: Stat | undefined;
  /** When the upper directory began to cover the path, as far as its own files tell. */
  readonly since: bigint;
  /** Whether nothing that the directory has below this path shows. */
  hides: boolean;
}

interface Entry {
  after?: Stat;
  whiteout?: Stat;
}

const birthOf = ({ birthtime, ctime }: Stat) => birthtime || ctime;
export const earlier = (first: bigint, second: bigint) => (first < second ? first : second);

function upperEntries({ upper }: Sides, directory: Pair): Map<string, Entry> {
  const entries = new Map<string, Entry>();
  if (!isDirectoryAt(directory.after)) return entries;
  holding(upper, directory.path, (fd, own) => {
    directory.hides ||= isOpaque(fd);
    for (const { name } of entriesOf(fd)) {
      const affected = affectedBy(name);
      // A whiteout of "." or ".." names nothing.
      const stat = affected && !/^\.\.?$/.test(affected) && upper.look({ fd, stat: own }, name);
      if (!stat) continue;
      const part = isMarker(name) || isWhiteoutDevice(stat) ? { whiteout: stat } : { after: stat };
      entries.set(affected, { ...entries.get(affected), ...part });
    }
  });
  return entries;
}

function childrenOf(sides: Sides, parent: Pair, add: (pair: Pair) => void): void {
  const entries = upperEntries(sides, parent);
  const pairUp = (look: (name: string) => Stat | undefined) => {
    for (const [name, { after, whiteout }] of entries) {
      const before = look(name);
      if (!before && !after) continue;
      const births = [after, whiteout].flatMap((stat) => (stat ? [birthOf(stat)] : []));
      const since = (parent.hides ? [parent.since, ...births] : births).reduce(earlier);
      const hides = parent.hides || whiteout !== undefined || !isDirectoryAt(after);
      add({ path: joinPath(parent.path, name), parent, before, after, since, hides });
    }
  };
  if (!isDirectoryAt(parent.before)) {
    pairUp(() => undefined);
    return;
  }
  holding(sides.onto, parent.path, (fd, stat) => {
    const list = () => new Set(entriesOf(fd).map(({ name }) => name));
    if (parent.hides) for (const name of list()) if (!entries.has(name)) entries.set(name, {});
    // After a rename from "a" to "A", both may lead to one file, which must not pass for the new one and be deleted.
    const spelled = new Set(Array.from(entries.keys(), folded)).size < entries.size ? list() : undefined;
    pairUp((name) => (spelled?.has(name) === false ? undefined : sides.onto.look({ fd, stat }, name)));
  });
}

/** A directory comes before what it holds. */
export async function pairsOf(sides: Sides, work: Work): Promise<Pair[]> {
  const [before, after] = [statOf(sides.onto.root.fd), statOf(sides.upper.root.fd)];
  const pairs: Pair[] = [{ path: "", parent: undefined, before, after, since: birthOf(after), hides: false }];
  await work.each("comparing", pairs.values(), (pair) => {
    if (isDirectoryAt(pair.before) || isDirectoryAt(pair.after)) childrenOf(sides, pair, (child) => pairs.push(child));
  });
  return pairs;
}
