import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { type DirectoryEntry, typeOf } from "../../../filesystem/attributes.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { AtFlag, NO_NAME } from "../../../sys/at.ts";
import { close } from "../../../sys/files.ts";
import { statx } from "../../../sys/stat.ts";
import type { Held } from "../../host/attributes.ts";
import type { Loan } from "../../host/finding/kept-directories.ts";
import type { Ino } from "../../host/finding/numbers.ts";
import { mayBeMislisted } from "../../host/listing.ts";
import { hostName } from "../../host/names.ts";
import { acting } from "../../host/rights.ts";
import { searchDespiteMode } from "../deputy/own-files.ts";
import { entriesOf, isDirectory, joinPath, type Layer } from "../layers/layer.ts";
import { hasWhiteout, hiddenBy, isMarker, isWhiteoutDevice, mayBeDevice } from "../layers/markers.ts";
import type { Node } from "./node.ts";
import type { Stack } from "./stack.ts";
import type { Found } from "./table.ts";

/** Lends `use` the merged view of a directory, for one synchronous step. It is searched with the caller's rights. */
export function inDirectory<Result>(
  stack: Stack,
  node: Node,
  caller: Caller | undefined,
  use: (directory: Directory) => Result,
): Result {
  const directory = new Directory(stack, node, caller);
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
  /** Whether `find` has come across one. */
  hasSeenWhiteoutDevice = false;
  readonly #stack: Stack;
  readonly #caller: Caller | undefined;
  readonly #opened = new Map<Layer, Loan | undefined>();
  /** Files that were found in a directory that this process cannot search. */
  readonly #kept: number[] = [];

  constructor(stack: Stack, node: Node, caller: Caller | undefined) {
    if (!node.isDirectory) throw errno("ENOTDIR");
    this.#stack = stack;
    this.#caller = caller;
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
    let found: Found | undefined;
    for (const layer of among) {
      const held = this.#in(layer);
      if (!held) continue;
      const here = this.#look(layer, held, name);
      if (here) {
        const { stat } = here;
        this.hasSeenWhiteoutDevice ||= isWhiteoutDevice(stat);
        if (isWhiteoutDevice(stat)) break;
        if (!found) found = here;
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
    const node = table.find(found) ?? this.#add(name, found);
    table.seenAt(node, { parent: this.node, name }, found.stat.nlink);
    node.layers = found.layers;
    return node;
  }

  /** As `enter`, for a file that has just been made under that name, and so is no copy. */
  enterNew(name: string, { fd, stat }: Held): Node {
    const { table } = this.#stack;
    const [upper] = this.node.layers;
    const found = { layers: [upper] as const, stat, directory: fd, name: NO_NAME };
    const node = table.find(found) ?? table.add(found, upper.number(stat));
    table.seenAt(node, { parent: this.node, name }, stat.nlink);
    return node;
  }

  /** As `find`, then `enter`. */
  child(name: string): Node | undefined {
    const found = this.find(name);
    return found && this.enter(name, found);
  }

  /** The names that show, with the layer that each comes from. */
  *entries(upperFlags = OpenFlag.O_NOATIME): Generator<readonly [DirectoryEntry, Layer, Held]> {
    const taken = new Set<string>();
    for (const layer of this.node.layers) {
      const held = this.#in(layer);
      if (!held) continue;
      const read = (fd: number) => entriesOf(fd, layer.isUpper ? upperFlags : OpenFlag.O_NOATIME);
      const rights = this.#stack.rightsIn(layer, held, this.#caller);
      const entries = this.#stack.inspect(layer, this.path, held.fd, (fd) => acting(rights, () => read(fd)));
      for (const entry of entries) {
        const { name, mode } = entry;
        if (isMarker(name) || taken.has(name)) continue;
        const stat = mayBeDevice(mode) && unlessFailing(() => layer.look(held, name));
        if (!stat) yield [entry, layer, held];
        else if (!isWhiteoutDevice(stat)) yield [{ ...entry, mode: typeOf(stat.mode) }, layer, held];
      }
      if (layer === this.node.layers.at(-1)) return;
      for (const { name } of entries) taken.add(isMarker(name) ? hiddenBy(name) : name);
    }
  }

  /** The entries with the inode numbers that stat(2) gives. */
  list(): DirectoryEntry[] {
    const { host, table, origins } = this.#stack;
    const { mountNames } = host.volumes;
    return Array.from(this.entries(host.atimeFlag(true)), ([entry, layer, { fd, stat: directory }]) => {
      const { name } = entry;
      const volume = host.volumeOf(layer.root, directory.volume, fd);
      const stat =
        mayBeMislisted(entry, volume, mountNames) &&
        unlessFailing(() => statx(fd, hostName(name), AtFlag.STATX_DONT_SYNC));
      const file = stat || { mode: entry.mode ?? 0, ino: entry.ino ?? 0, dev: directory.dev, volume: directory.volume };
      const { mode } = file;
      const own = layer.number(file);
      if (!layer.isUpper) return { name, mode, ino: own };
      const known = table.numberOf(layer, file);
      if (known !== undefined) return { name, mode, ino: known };
      const found = isDirectory(file) && unlessFailing(() => this.find(name));
      return { name, mode, ino: found ? this.#number(name, found) : (origins.read(fd, name, file)?.ino ?? own) };
    });
  }

  /** Makes a change in the upper directory within the caller's quotas, and by the filesystem's own rules. */
  asCaller<Result>(change: () => Result): Result {
    return acting(this.#caller && this.#stack.rightsOn(this.node, this.upper, this.#caller, true), change);
  }

  close(): void {
    for (const loan of this.#opened.values()) loan?.end();
    for (const fd of this.#kept) close(fd);
  }

  #look(layer: Layer, held: Held, name: string): Found | undefined {
    const at = (directory: number, bytes: Buffer): Found | undefined => {
      const rights = this.#stack.rightsIn(layer, held, this.#caller);
      const stat = acting(rights, () => layer.root.look(directory, held.stat.volume, bytes));
      return stat && { layers: [layer], stat, directory, name: bytes };
    };
    const keeping = (fd: number) => {
      this.#kept.push(fd);
      return at(fd, NO_NAME);
    };
    return searchDespiteMode(held.fd, name, () => at(held.fd, hostName(name)), keeping);
  }

  #add(name: string, found: Found): Node {
    const node = this.#stack.table.add(found, this.#number(name, found));
    if (node.isUpper) node.original = this.#stack.originalOf(this.upper, name, found.stat);
    return node;
  }

  #number(name: string, { layers: [top, below], stat }: Found): Ino {
    if (!top.isUpper) return top.number(stat);
    const origin = below
      ? below.at(joinPath(this.path, name), (held) => below.number(held.stat))
      : this.#stack.origins.read(this.upper, name, stat)?.ino;
    return origin ?? top.number(stat);
  }

  /** Whether the lowest directory found so far hides those below it. */
  #isOpaque({ layers }: Found, name: string): boolean {
    const layer = layers.at(-1) ?? layers[0];
    const path = joinPath(this.path, name);
    return layer.at(path, (held) => this.#stack.hidesLower(layer, path, held.fd)) ?? true;
  }

  #in(layer: Layer): Held | undefined {
    if (!this.#opened.has(layer)) this.#opened.set(layer, this.node.isRemoved ? undefined : layer.borrow(this.path));
    const held = this.#opened.get(layer);
    return held && isDirectory(held.stat) ? held : undefined;
  }
}
