import { ROOT_INODE } from "../../../filesystem/attributes.ts";
import { errno } from "../../../filesystem/errors.ts";
import { NO_NAME } from "../../../sys/at.ts";
import type { Stat } from "../../../sys/stat.ts";
import { statOf } from "../../host/attributes.ts";
import { Identity } from "../../host/finding/identity.ts";
import type { Ino } from "../../host/finding/numbers.ts";
import type { Layer } from "../layers/layer.ts";
import { type Layers, Node, type Place } from "./node.ts";

/** A file as a lookup finds it: `name` in the open `directory` of its top layer. */
export interface Found {
  readonly layers: Layers;
  readonly stat: Stat;
  readonly directory: number;
  readonly name: Uint8Array;
}

const keyOf = ({ volume, ino }: Pick<Stat, "volume" | "ino">) => `${volume}:${ino}`;
const isAt = (place: Place, { parent, name }: Place) => place.parent === parent && place.name === name;

/** The files in use, by our id and by their top layer's number. A directory stays for as long as anything in it. */
export class NodeTable {
  readonly root: Node;
  readonly #byInode = new Map<number, Node>();
  readonly #byLayer = new Map<Layer, Map<string, Node>>();
  #nextInode = ROOT_INODE;

  constructor(layers: Layers, ino: Ino) {
    const { fd, stat } = layers[0].root;
    this.root = this.add({ layers, stat, directory: fd, name: NO_NAME }, ino);
    this.root.pinned = fd;
    this.root.holds++;
  }

  get(inode: number): Node {
    const node = this.#byInode.get(inode);
    if (!node) throw errno("ESTALE");
    return node;
  }

  find({ layers, stat, directory, name }: Found): Node | undefined {
    const node = this.#byLayer.get(layers[0])?.get(keyOf(stat));
    return node?.identity.matches(stat, directory, name) ? node : undefined;
  }

  /** The number that a layer's file shows, if it is in use. */
  numberOf(layer: Layer, file: Pick<Stat, "volume" | "ino">): Ino | undefined {
    return this.#byLayer.get(layer)?.get(keyOf(file))?.ino;
  }

  add({ layers, stat, directory, name }: Found, ino: Ino): Node {
    const node = new Node(this.#nextInode++, ino, layers, new Identity(layers[0].root, stat, directory, name));
    this.#byInode.set(node.inode, node);
    this.#index(node);
    return node;
  }

  /** From now on the node stands for `copy`. */
  copied(node: Node, upper: Layer, copy: number): void {
    const identity = new Identity(upper.root, statOf(copy), copy, NO_NAME);
    this.#unindex(node);
    node.layers = node.isDirectory ? [upper, ...node.layers] : [upper];
    node.identity = identity;
    node.unsynced = true;
    this.#index(node);
  }

  /** Notes one of the file's `links` names. */
  seenAt(node: Node, { parent, name }: Place, links: number): void {
    const place = { parent, name };
    if (node.places.some((known) => isAt(known, place))) return;
    if (node.isDirectory) {
      for (let above: Node | undefined = parent; above; above = above.places[0]?.parent) {
        if (above === node) throw errno("ESTALE");
      }
    }
    parent.holds++;
    node.places.push(place);
    const outdated = node.places.splice(0, node.places.length - (node.isDirectory ? 1 : Math.max(links, 1)));
    for (const old of outdated) this.release(old.parent);
    node.unpin();
  }

  goneFrom(node: Node, place: Place): void {
    const at = node.places.findIndex((known) => isAt(known, place));
    if (at < 0) return;
    node.places.splice(at, 1);
    this.release(place.parent);
  }

  /** Keeps a node in the table while `work` runs, whether or not the kernel knows it. */
  async holding<Result>(node: Node, work: () => Result | PromiseLike<Result>): Promise<Result> {
    node.holds++;
    try {
      return await work();
    } finally {
      this.release(node);
    }
  }

  release(node: Node): void {
    node.holds--;
    this.dropIfUnused(node);
  }

  forget(inode: number): void {
    const node = this.#byInode.get(inode);
    if (!node) return;
    node.knownToKernel = false;
    this.dropIfUnused(node);
  }

  dropIfUnused(first: Node): void {
    const candidates = [first];
    for (const node of candidates) {
      if (node.knownToKernel || node.holds > 0 || !this.#byInode.delete(node.inode)) continue;
      this.#unindex(node);
      node.unpin();
      for (const { parent } of node.places.splice(0)) {
        parent.holds--;
        candidates.push(parent);
      }
    }
  }

  close(): void {
    for (const node of this.#byInode.values()) node.unpin();
    this.#byInode.clear();
    this.#byLayer.clear();
  }

  #index(node: Node): void {
    const nodes = this.#byLayer.get(node.layers[0]) ?? new Map<string, Node>();
    this.#byLayer.set(node.layers[0], nodes.set(keyOf(node.identity), node));
  }

  #unindex(node: Node): void {
    const nodes = this.#byLayer.get(node.layers[0]);
    const key = keyOf(node.identity);
    if (nodes?.get(key) === node) nodes.delete(key);
  }
}
