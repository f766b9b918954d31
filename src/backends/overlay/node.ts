import { FileType } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import { NO_NAME } from "../../sys/at.ts";
import { close, closing } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import { statOf } from "../host/attributes.ts";
import { HostFile } from "../host/file.ts";
import type { Identity } from "../host/identity.ts";
import { type Held, type Ino, joinPath, type Layer } from "./layer.ts";

export interface Place {
  readonly parent: Node;
  readonly name: string;
}

/** The layers that make up a file, from the top. Only a directory has several. */
export type Layers = readonly [Layer, ...Layer[]];

export const pathOf = ({ parent, name }: Place) => joinPath(parent.path, name);

/** An open file. `fd` keeps its number through a copy-up, and is the upper file's once `node.isUpper`. */
export class OpenFile extends HostFile {
  readonly node: Node;
  /** What the caller asked for. A lower file is open for reading only, whatever they say. */
  readonly flags: number;

  constructor(fd: number, node: Node, flags: number) {
    super(fd);
    this.node = node;
    this.flags = flags;
  }
}

/** A file of the merged tree. It has the same path in each of its layers. */
export class Node {
  readonly inode: number;
  /** The number that programs see. */
  ino: Ino;
  layers: Layers;
  /** Which file of the top layer it is. */
  identity: Identity;
  /** The names under which it was seen. The root has none. */
  places: Place[] = [];
  /** An O_PATH descriptor, held while it has no place. */
  pinned: number | undefined;
  openFiles: Set<OpenFile> | undefined;
  knownToKernel = false;
  /** How many places inside it, and operations under way, need it to stay in the table. */
  holds = 0;
  copying: Promise<void> | undefined;
  /** It was copied up, and its directory has not been synced since. */
  unsynced = false;

  constructor(inode: number, ino: Ino, layers: Layers, identity: Identity) {
    this.inode = inode;
    this.ino = ino;
    this.layers = layers;
    this.identity = identity;
  }

  get isDirectory(): boolean {
    return this.identity.type === FileType.directory;
  }

  get isUpper(): boolean {
    return this.layers[0].isUpper;
  }

  get path(): string {
    let path = "";
    for (let place = this.places[0]; place; place = place.parent.places[0]) {
      path = path === "" ? place.name : `${place.name}/${path}`;
    }
    return path;
  }

  /**
   * Lends `use` a descriptor for the file in its top layer.
   * @throws ESTALE if the layer was changed from outside, which makes the kernel look the path up again.
   */
  reach<Result>(use: (fd: number, stat?: Stat) => Result): Result {
    const held = this.pinned ?? this.openFiles?.values().next().value?.fd;
    if (held !== undefined) return use(held);
    const { fd, stat } = this.#open();
    return closing(fd, () => use(fd, stat));
  }

  stat(): Stat {
    return this.show(this.reach((fd, stat) => stat ?? statOf(fd)));
  }

  /** Turns the attributes of the top layer's file into those that programs see. */
  show(stat: Stat): Stat {
    // A copy was born when it was made, which would make it seem another file.
    if (this.isUpper && this.ino !== this.layers[0].number(stat)) stat.birthtime = undefined;
    stat.inode = this.inode;
    stat.ino = this.ino;
    // 1 tells programs that the subdirectories are not counted.
    if (this.layers.length > 1) stat.nlink = 1;
    if (!this.isUpper && this.isRemoved) stat.nlink = 0;
    return stat;
  }

  get isRemoved(): boolean {
    return this.places.length === 0 && this.pinned !== this.layers[0].root.fd;
  }

  unpin(): void {
    if (this.pinned !== undefined && this.pinned !== this.layers[0].root.fd) close(this.pinned);
    this.pinned = undefined;
  }

  #open(): Held {
    for (const place of this.places) {
      const held = this.layers[0].open(pathOf(place));
      if (!held) continue;
      if (this.identity.matches(held.stat, held.fd, NO_NAME)) return held;
      close(held.fd);
    }
    throw errno("ESTALE");
  }
}
