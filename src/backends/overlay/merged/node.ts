import { FileType } from "../../../filesystem/attributes.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import type { Filesystem } from "../../../filesystem/filesystem.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { NO_NAME } from "../../../sys/at.ts";
import { close, closing } from "../../../sys/files.ts";
import type { Stat } from "../../../sys/stat.ts";
import type { Held, Use } from "../../host/attributes.ts";
import { HostFile } from "../../host/file.ts";
import type { Identity } from "../../host/finding/identity.ts";
import { borrowDirectory, during } from "../../host/finding/kept-directories.ts";
import type { Ino } from "../../host/finding/numbers.ts";
import { joinPath, type Layer } from "../layers/layer.ts";
import type { Origin } from "../layers/origins.ts";

export interface Place {
  readonly parent: Node;
  readonly name: string;
}

/** The layers that make up a file, from the top. Only a directory has several. */
export type Layers = readonly [Layer, ...Layer[]];

function stale(): never {
  throw errno("ESTALE");
}

export const pathOf = ({ parent, name }: Place) => joinPath(parent.path, name);

/** An open file. `fd` keeps its number through a copy-up, and is the upper file's once `node.isUpper`. */
export class OpenFile extends HostFile {
  readonly node: Node;
  /** What the caller asked for. A lower file is open for reading only, whatever they say. */
  readonly flags: number;
  readonly opener: Caller;

  constructor({ fd, rights, isUnsized }: HostFile, node: Node, flags: number, opener: Caller) {
    super(fd);
    this.rights = rights;
    this.isUnsized = isUnsized;
    this.node = node;
    this.flags = flags;
    this.opener = opener;
  }
}

/** Some or all of an overlay's handlers. */
export type Handlers = Filesystem<OpenFile, undefined>;

/** A file of the merged tree. It has the same path in each of its layers. */
export class Node {
  readonly inode: number;
  /** The number that programs see. */
  ino: Ino;
  layers: Layers;
  /** Which file of the top layer it is. */
  identity: Identity;
  /** For a copy that could not be given to its owner: the lower file, whose owner still holds. */
  original: Origin | undefined;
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
  reach<Result>(use: Use<Result>, whenGone: () => Result = stale): Result {
    const held = this.pinned ?? this.openFiles?.values().next().value?.fd;
    if (held !== undefined) return use(held);
    const loan = this.isDirectory && !this.isRemoved ? borrowDirectory(this.layers[0].root, this.path) : undefined;
    if (loan && this.identity.matches(loan.stat, loan.fd, NO_NAME)) return during(loan, use);
    loan?.end();
    const found = this.#open();
    return found ? closing(found.fd, (fd) => use(fd, found.stat)) : whenGone();
  }

  /** Whether its layer still has it under one of its names. */
  get isInPlace(): boolean {
    const found = this.#open();
    return found !== undefined && closing(found.fd, () => true);
  }

  /** Lends `use` the `original`, if there is one. */
  reachOriginal<Result>(use: Use<Result>, otherwise: () => Result): Result {
    const held = this.#openOriginal();
    return held ? closing(held.fd, (fd) => use(fd, held.stat)) : otherwise();
  }

  /** Turns the attributes of the top layer's file into those that programs see. */
  show(stat: Stat): Stat {
    // A copy was born when it was made, which would make it seem another file.
    if (this.isUpper && this.ino !== this.layers[0].number(stat)) stat.birthtime = undefined;
    const original = this.#openOriginal();
    if (original) closing(original.fd, () => Object.assign(stat, { uid: original.stat.uid, gid: original.stat.gid }));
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

  #openOriginal(): Held | undefined {
    const { original } = this;
    return original && unlessFailing(() => original.layer.open(original.path));
  }

  #open(): Held | undefined {
    for (const place of this.places) {
      const held = this.layers[0].open(pathOf(place));
      if (!held) continue;
      if (this.identity.matches(held.stat, held.fd, NO_NAME)) return held;
      close(held.fd);
    }
    return undefined;
  }
}
