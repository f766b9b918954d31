import { type DirectoryEntry, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import { close } from "../../sys/files.ts";
import { unlessFailing } from "../host/failing.ts";
import { hostName } from "../host/names.ts";
import { entriesOf, type Held, type Ino, isDirectory, joinPath, type Layer } from "./layer.ts";
import { hasWhiteout, hiddenBy, isMarker, isWhiteoutDevice, mayBeDevice } from "./markers.ts";
import type { Node } from "./node.ts";
import type { Stack } from "./stack.ts";
import type { Found } from "./table.ts";

/** Lends `use` the merged view of a directory, for one synchronous step. */
export function inDirectory<Result>(stack: Stack, node: Node, use: (directory: Directory) => Result): Result {
  const directory = new Directory(stack, node);
  try {
    return use(directory);
  } finally {
    directory.close();
  }
}

/** A directory of the merged tree. Each of its layers is opened when first needed. */
export class Directory {
  readonly node: Node;
  readonly path: string;
  readonly #stack: Stack;
  readonly #opened = new Map<Layer, Held | undefined>();

  constructor(stack: Stack, node: Node) {
    if (!node.isDirectory) throw errno("ENOTDIR");
    this.#stack = stack;
    this.node = node;
    this.path = node.path;
  }

  /** Its descriptor in the upper layer, to which it must have been copied. */
  get upper(): number {
    const held = this.node.isUpper ? this.#in(this.node.layers[0]) : undefined;
    if (!held) throw errno(this.node.isRemoved ? "ENOENT" : "ESTALE");
    return held.fd;
  }

  /** What a name leads to. A whiteout hides only the layers below its own, so a file beside it still shows. */
  find(name: string, among: readonly Layer[] = this.node.layers): Found | undefined {
    if (isMarker(name)) return undefined;
    const bytes = hostName(name);
    let found: Found | undefined;
    for (const layer of among) {
      const held = this.#in(layer);
      if (!held) continue;
      const stat = layer.root.look(held.fd, held.stat.volume, bytes);
      if (stat) {
        if (isWhiteoutDevice(stat)) break;
        if (!found) found = { layers: [layer], stat, directory: held.fd, name: bytes };
        else if (!isDirectory(stat) || this.#isOpaque(found, name)) break;
        else found = { ...found, layers: [...found.layers, layer] };
        if (!isDirectory(stat)) break;
      }
      if (layer !== among.at(-1) && hasWhiteout(held.fd, name)) break;
    }
    return found;
  }

  /** Whether the name would show if the upper layer said nothing of it. */
  isInLower(name: string): boolean {
    const lowers = this.node.layers.filter((layer) => !layer.isUpper);
    return this.find(name, lowers) !== undefined;
  }

  /** The node for what `find` gave. Unless the kernel is told of it, the caller must see that it is dropped. */
  enter(name: string, found: Found): Node {
    const { table } = this.#stack;
    const node = table.find(found) ?? table.add(found, this.#number(name, found));
    table.seenAt(node, { parent: this.node, name }, found.stat.nlink);
    node.layers = found.layers;
    return node;
  }

  /** As `find`, then `enter`. */
  child(name: string): Node | undefined {
    const found = this.find(name);
    return found && this.enter(name, found);
  }

  /** The names that show, with the layer that each comes from. */
  *entries(): Generator<readonly [DirectoryEntry, Layer, Held]> {
    const taken = new Set<string>();
    for (const layer of this.node.layers) {
      const held = this.#in(layer);
      if (!held) continue;
      const entries = this.#stack.inspect(layer, this.path, held.fd, entriesOf);
      for (const entry of entries) {
        const { name, mode } = entry;
        if (isMarker(name) || taken.has(name)) continue;
        const stat =
          mayBeDevice(mode) && unlessFailing(() => layer.root.look(held.fd, held.stat.volume, hostName(name)));
        if (!stat) yield [entry, layer, held];
        else if (!isWhiteoutDevice(stat)) yield [{ ...entry, mode: typeOf(stat.mode) }, layer, held];
      }
      if (layer === this.node.layers.at(-1)) return;
      for (const { name } of entries) taken.add(isMarker(name) ? hiddenBy(name) : name);
    }
  }

  /** The entries with the inode numbers that stat(2) gives. */
  list(): DirectoryEntry[] {
    return Array.from(this.entries(), ([{ name, mode = 0, ino = 0 }, layer, { fd, stat }]) => {
      const own = layer.number({ dev: stat.dev, ino });
      if (!layer.isUpper) return { name, mode, ino: own };
      const found = isDirectory({ mode }) && unlessFailing(() => this.find(name));
      const shown = found ? this.#number(name, found) : this.#stack.origins.read(fd, name, { mode, ino });
      return { name, mode, ino: shown ?? own };
    });
  }

  close(): void {
    for (const held of this.#opened.values()) if (held) close(held.fd);
  }

  #number(name: string, { layers: [top, below], stat, directory }: Found): Ino {
    if (!top.isUpper) return top.number(stat);
    const origin = below
      ? below.at(joinPath(this.path, name), (held) => below.number(held.stat))
      : this.#stack.origins.read(directory, name, stat);
    return origin ?? top.number(stat);
  }

  /** Whether the lowest directory found so far hides those below it. */
  #isOpaque({ layers }: Found, name: string): boolean {
    const layer = layers.at(-1) ?? layers[0];
    const path = joinPath(this.path, name);
    return layer.at(path, (held) => this.#stack.hidesLower(layer, path, held.fd)) ?? true;
  }

  #in(layer: Layer): Held | undefined {
    if (!this.#opened.has(layer)) this.#opened.set(layer, this.node.isRemoved ? undefined : layer.open(this.path));
    const held = this.#opened.get(layer);
    return held && isDirectory(held.stat) ? held : undefined;
  }
}
