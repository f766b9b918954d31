import { ROOT_INODE } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { NO_NAME } from "../../sys/at.ts";
import type { Stat } from "../../sys/stat.ts";
import type { HostFile } from "../host/file.ts";
import { Identity } from "../host/finding/identity.ts";
import { forgetDirectories } from "../host/finding/kept-directories.ts";
import { InodeNumbers } from "../host/finding/numbers.ts";
import type { HostRoot } from "../host/finding/root.ts";
import { Host } from "../host/host.ts";
import { Node } from "./node.ts";

/** Some or all of a mirror's handlers. The handle of an open file or directory has the host's descriptor as `fd`. */
export type Handlers = Filesystem<HostFile, HostFile>;

/** The files that the kernel knows, by our id and by the host's number. */
export class NodeTable {
  readonly root: HostRoot;
  readonly host = new Host();
  readonly numbers: InodeNumbers;
  readonly #byInode = new Map<number, Node>();
  readonly #byVolume = new Map<number, Map<number | bigint, Node>>();
  #nextInode = ROOT_INODE;

  constructor(root: HostRoot) {
    this.root = root;
    this.numbers = new InodeNumbers(root.stat.dev);
    this.#add(root.stat, root.fd, NO_NAME).pinned = root.fd;
  }

  get(inode: number): Node {
    const node = this.#byInode.get(inode);
    if (!node) throw errno("ESTALE");
    return node;
  }

  /** The node for `name` in `directory`, whose attributes are `stat`, if the kernel knows that file. */
  find(stat: Stat, directory: number, name: Uint8Array): Node | undefined {
    const node = this.#byVolume.get(stat.volume)?.get(stat.ino);
    return node?.identity.matches(stat, directory, name) ? node : undefined;
  }

  /** As `find`, but makes a node for a new file. It turns `stat` into the entry that the kernel gets. */
  enter(stat: Stat, directory: number, name: Uint8Array): Node {
    const node = this.find(stat, directory, name) ?? this.#add(stat, directory, name);
    node.show(stat);
    return node;
  }

  forget(inode: number): void {
    const node = this.#byInode.get(inode);
    if (!node || inode === ROOT_INODE) return;
    this.#byInode.delete(inode);
    const { volume, ino } = node.identity;
    const numbers = this.#byVolume.get(volume);
    if (numbers?.get(ino) === node) numbers.delete(ino);
    if (numbers?.size === 0) this.#byVolume.delete(volume);
    node.forgotten = true;
    node.unpin();
  }

  /** Lets go of every file, the root too. */
  close(): void {
    forgetDirectories(this.root);
    for (const node of this.#byInode.values()) node.unpin();
    this.host.close();
    this.#byInode.clear();
    this.#byVolume.clear();
  }

  #add(stat: Stat, directory: number, name: Uint8Array): Node {
    const node = new Node(
      this.#nextInode++,
      this.numbers.shown(stat.dev, stat.ino),
      new Identity(this.root, stat, directory, name),
    );
    this.#byInode.set(node.inode, node);
    const numbers = this.#byVolume.get(stat.volume);
    if (numbers) numbers.set(stat.ino, node);
    else this.#byVolume.set(stat.volume, new Map([[stat.ino, node]]));
    return node;
  }
}
