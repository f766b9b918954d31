import { FileType } from "../../filesystem/attributes.ts";
import { close } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import type { HostFile } from "../host/file.ts";
import type { Identity } from "../host/finding/identity.ts";
import type { Ino } from "../host/finding/numbers.ts";

/** A name under which a file was seen. It may be out of date. */
export interface Place {
  readonly parent: Node;
  readonly name: string;
}

const keyOf = (parent: Node, name: string) => `${parent.inode}/${name}`;

/** A host file that the kernel knows. It costs no descriptor unless it is open or has lost its last name. */
export class Node {
  readonly inode: number;
  /** The number that programs see. */
  readonly ino: Ino;
  readonly identity: Identity;
  /** Where it was seen last. The root has no place. */
  place: Place | undefined;
  /** Its other hard links. */
  otherPlaces: Map<string, Place> | undefined;
  /** An O_PATH descriptor, held while the file has no place. */
  pinned: number | undefined;
  openFiles: Set<HostFile> | undefined;
  forgotten = false;

  constructor(inode: number, ino: Ino, identity: Identity) {
    this.inode = inode;
    this.ino = ino;
    this.identity = identity;
  }

  get isDirectory(): boolean {
    return this.identity.type === FileType.directory;
  }

  /** A descriptor that is open already, if any. */
  get held(): number | undefined {
    return this.pinned ?? this.openFiles?.values().next().value?.fd;
  }

  /** Turns the host's attributes of the file into those that programs see. */
  show(stat: Stat): Stat {
    stat.inode = this.inode;
    stat.ino = this.ino;
    return stat;
  }

  /** Notes one of the file's `links` names. Returns false if that would put a directory inside itself. */
  seenAt(parent: Node, name: string, links: number): boolean {
    const { place } = this;
    if (place?.parent === parent && place.name === name) return true;
    if (this.isDirectory) {
      for (let above: Node | undefined = parent; above; above = above.place?.parent) if (above === this) return false;
    } else if (place && links > 1) {
      this.otherPlaces ??= new Map();
      this.otherPlaces.delete(keyOf(parent, name));
      this.otherPlaces.set(keyOf(place.parent, place.name), place);
      if (this.otherPlaces.size >= links) dropOne(this.otherPlaces);
    } else {
      this.otherPlaces = undefined;
    }
    this.place = { parent, name };
    this.unpin();
    return true;
  }

  goneFrom(parent: Node, name: string): void {
    if (this.place?.parent === parent && this.place.name === name) {
      this.place = this.otherPlaces?.values().next().value;
      if (this.place) this.otherPlaces?.delete(keyOf(this.place.parent, this.place.name));
    } else {
      this.otherPlaces?.delete(keyOf(parent, name));
    }
  }

  unpin(): void {
    if (this.pinned !== undefined) close(this.pinned);
    this.pinned = undefined;
  }
}

/** Drops a place that the kernel cannot be using, or else the oldest. */
function dropOne(places: Map<string, Place>): void {
  const all = [...places];
  const [key] = all.find(([, { parent }]) => parent.forgotten) ?? all[0] ?? [""];
  places.delete(key);
}
