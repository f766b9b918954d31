import { FileType, ROOT_INODE, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import { SET_GID, withoutInheritedPrivileges } from "../../filesystem/modes.ts";
import { DEFAULT_ACL } from "../../filesystem/posix-acl.ts";
import type { Caller, Connection } from "../../filesystem/requests.ts";
import { type Directory, Node, SECTOR_SIZE } from "./node.ts";
import type { Settings } from "./options.ts";
import { Quota } from "./quota.ts";
import { inheritAcl } from "./xattr-storage.ts";

/** Every inode of one filesystem, and what they use. An inode lives while it has a link or the kernel knows it. */
export class Store {
  /** Bytes of file content, long symlinks and extended attributes. */
  readonly space: Quota;
  /** Each hard link after the first counts as an inode too, as on tmpfs, since it takes memory. */
  readonly inodes: Quota;
  readonly #nodes = new Map<number, Node>();
  #nextInode = ROOT_INODE + 1;
  /** Ids are never used twice, but a file handle from an earlier mount must not open a file of this one. */
  readonly #generation = 1 + Math.floor(Math.random() * 2 ** 29);
  accessTimes: Pick<Connection, "atime" | "diratime"> = {};

  constructor({ size, maxInodes, mode, uid, gid }: Settings) {
    this.space = new Quota(size);
    this.inodes = new Quota(maxInodes);
    const root = new Node(ROOT_INODE, 0, FileType.directory | mode, uid, gid);
    root.nlink = 2;
    this.inodes.take(1);
    this.#nodes.set(ROOT_INODE, root);
  }

  find(inode: number): Node | undefined {
    return this.#nodes.get(inode);
  }

  node(inode: number): Node {
    const node = this.#nodes.get(inode);
    if (node === undefined) throw errno("ESTALE");
    return node;
  }

  /** A directory that has not been removed. */
  directory(inode: number): Directory {
    const { directory, nlink } = this.node(inode);
    if (directory === undefined) throw errno("ENOTDIR");
    if (nlink === 0) throw errno("ENOENT");
    return directory;
  }

  /** A regular file. */
  file(inode: number): Node {
    const node = this.node(inode);
    if (typeOf(node.mode) !== FileType.file) throw errno(node.directory ? "EISDIR" : "EINVAL");
    return node;
  }

  /**
   * A new inode with no name yet. A set-group-ID parent passes on its group, and to a directory that bit too. A
   * default ACL counts with the permissions in `unmasked`.
   */
  create({ node: parent }: Directory, mode: number, caller: Caller, unmasked = mode): Node {
    this.inodes.require(1);
    const inherits = (parent.mode & SET_GID) !== 0;
    const inheritedMode = inherits && typeOf(mode) === FileType.directory ? SET_GID : 0;
    const ownMode = withoutInheritedPrivileges(mode, parent, caller) | inheritedMode;
    const node = new Node(this.#nextInode++, this.#generation, ownMode, caller.uid, inherits ? parent.gid : caller.gid);
    const acl = parent.xattrs?.values.get(DEFAULT_ACL);
    if (acl && typeOf(mode) !== FileType.symlink) inheritAcl(this.space, node, acl, unmasked);
    this.inodes.take(1);
    this.#nodes.set(node.inode, node);
    return node;
  }

  /** Notes that a node's content was read. */
  accessed(node: Node): void {
    const { atime, diratime } = this.accessTimes;
    if (atime !== "noatime" && !(diratime === false && node.directory)) node.markAccessed(atime === "strictatime");
  }

  /** Settles the account of an inode that has just lost a name. */
  unlinked(node: Node): void {
    if (node.nlink > 0) this.inodes.giveBack(1);
    else if (!node.isKnown) this.#free(node);
  }

  forget(inode: number): void {
    const node = this.#nodes.get(inode);
    if (node === undefined) return;
    node.isKnown = false;
    if (node.nlink === 0) this.#free(node);
  }

  #free(node: Node): void {
    this.#nodes.delete(node.inode);
    this.inodes.giveBack(1);
    this.space.giveBack(node.blocks * SECTOR_SIZE + (node.xattrs?.allocated ?? 0));
    // A wrapper may still hold the node as an entry.
    node.content = node.xattrs = undefined;
  }
}

/** Every node that a handler returns as an entry passes through here, and then lives at least until `forget`. */
export function asEntry(node: Node): Node {
  node.isKnown = true;
  return node;
}
