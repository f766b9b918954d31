// The names of a lower file go up together, or they would become different files. Only a search can find them.
import { setImmediate } from "node:timers/promises";
import { unlessFailing } from "../../../filesystem/errors.ts";
import type { Stat } from "../../../sys/stat.ts";
import type { Ino } from "../../host/finding/numbers.ts";
import { entriesOf, isDirectory, joinPath, type Layer } from "../layers/layer.ts";
import { isMarker } from "../layers/markers.ts";
import { inDirectory } from "../merged/directory.ts";
import type { Node } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";

const MOST_NAMES_SEARCHED = 500_000;
const NAMES_PER_TURN = 256;

/** One search of a layer's own filesystem, taken only as far as it has been needed. */
class Search {
  readonly #layer: Layer;
  readonly #paths = new Map<Ino, string[]>();
  readonly #directories = [""];
  #batches: { readonly path: string; readonly names: readonly string[] }[] = [];
  #searched = 0;

  constructor(layer: Layer) {
    this.#layer = layer;
  }

  /** `complete` says that the file has no other path in the layer. */
  async pathsOf({ ino, nlink, volume }: Stat, stop: () => void) {
    if (volume !== this.#layer.root.stat.volume) return { paths: [], complete: false };
    for (;;) {
      const paths = this.#paths.get(ino) ?? [];
      const complete = paths.length >= nlink || this.#batches.length + this.#directories.length === 0;
      if (complete || this.#searched >= MOST_NAMES_SEARCHED) return { paths, complete };
      unlessFailing(() => this.#advance());
      await setImmediate();
      stop();
    }
  }

  #advance(): void {
    const { root } = this.#layer;
    if (this.#batches.length === 0) this.#listNext();
    const batch = this.#batches.pop();
    if (!batch) return;
    this.#searched += batch.names.length;
    this.#layer.at(batch.path, (held) => {
      for (const name of batch.names) {
        const stat = unlessFailing(() => this.#layer.look(held, name));
        if (!stat || stat.volume !== root.stat.volume || isMarker(name)) continue;
        const path = joinPath(batch.path, name);
        if (isDirectory(stat)) this.#directories.push(path);
        else if (stat.nlink > 1 && !this.#paths.get(stat.ino)?.push(path)) this.#paths.set(stat.ino, [path]);
      }
    });
  }

  #listNext(): void {
    const path = this.#directories.pop() ?? "";
    const entries = this.#layer.at(path, ({ fd, stat }) => (isDirectory(stat) ? entriesOf(fd) : [])) ?? [];
    for (let at = 0; at < entries.length; at += NAMES_PER_TURN) {
      this.#batches.push({ path, names: entries.slice(at, at + NAMES_PER_TURN).map(({ name }) => name) });
    }
  }
}

export class HardLinks {
  readonly #stack: Stack;
  readonly #searches = new Map<Layer, Search>();

  constructor(stack: Stack) {
    this.#stack = stack;
  }

  /** Adds to a lower file's places its other names that show. Resolves with whether those are sure to be all. */
  async gather(node: Node, stat: Stat, stop: () => void): Promise<boolean> {
    const [layer] = node.layers;
    if (layer.isUpper) return true;
    const search = this.#searches.get(layer) ?? new Search(layer);
    this.#searches.set(layer, search);
    const { paths, complete } = await search.pathsOf(stat, stop);
    for (const path of paths) unlessFailing(() => this.#lookUp(path));
    return complete || node.places.length >= stat.nlink;
  }

  /** Looking a name up is what adds it to its file's places. */
  #lookUp(path: string): void {
    const { table } = this.#stack;
    let node = table.root;
    try {
      for (const name of path.split("/")) {
        const child = inDirectory(this.#stack, node, undefined, (directory) => directory.child(name));
        if (!child) return;
        node = child;
      }
    } finally {
      table.dropIfUnused(node);
    }
  }
}
