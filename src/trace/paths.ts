// Names the inodes of a trace, by following what the kernel was told.

import { RenameFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import type { Fields } from "../../protocol/fields.ts";
import type { EntryOut } from "../../protocol/layouts/index.ts";
import type { Notification, Reply, Request, SuccessfulReply } from "../../protocol/types.ts";
import { FileType, ROOT_INODE, typeOf } from "../filesystem/attributes.ts";

/** A longer path keeps its end. This also ends the walk up a loop, which a corrupt trace can describe. */
const MAX_PATH_LENGTH = 4096;
const MAX_OTHER_NAMES = 63;
const MAX_SMALL_ID = 2n ** 53n;

/** A number takes less memory than a bigint, and is found faster. */
type Id = number | bigint;
const idOf = (nodeid: bigint): Id => (nodeid < MAX_SMALL_ID ? Number(nodeid) : nodeid);

class Inode {
  id: Id;
  lookups = 0;
  /** How many updates had been made when it was last used. */
  usedAt = 0;
  /** With `name`, the name seen last. It stays once it is unlinked. */
  parent: Inode | undefined = undefined;
  name = "";
  /** Hard links, oldest first. */
  otherNames: { parent: Inode; name: string }[] | undefined = undefined;
  children: Map<string, Inode> | undefined = undefined;

  constructor(id: Id) {
    this.id = id;
  }

  get linked(): boolean {
    return this.parent?.children?.get(this.name) === this;
  }
}

/**
 * Call `update` for each request, in the order of the replies, and ask for a request's paths before its update.
 * Paths start with "/", or with a stand-in such as "<inode 7>" where the trace holds no lookup. They are not escaped.
 */
export class PathTracker {
  /** How many live inodes lost their names to the limit. */
  dropped = 0;
  readonly #inodes = new Map<Id, Inode>();
  readonly #limit: number;
  #updates = 0;

  /** Past `limit` live inodes, the files used longest ago get stand-ins until they are looked up again. */
  constructor(limit = Number.POSITIVE_INFINITY) {
    this.#limit = limit;
  }

  /** Inodes held now. */
  get size(): number {
    return this.#inodes.size;
  }

  /** The name seen last, of those that the inode still has. If it has none left, the last that it had. */
  path(nodeid: bigint): string {
    let id = idOf(nodeid);
    let path = "";
    for (let inode = this.#inodes.get(id); inode?.parent; inode = inode.parent) {
      if (path.length > MAX_PATH_LENGTH) return `<...>${path}`;
      inode.usedAt = this.#updates;
      path = `/${inode.name}${path}`;
      id = inode.parent.id;
    }
    return id === ROOT_INODE ? path || "/" : `<inode ${id}>${path}`;
  }

  /** Whether every name that was seen for the inode is gone. */
  isUnlinked(nodeid: bigint): boolean {
    const inode = this.#inodes.get(idOf(nodeid));
    return inode?.parent !== undefined && !inode.linked;
  }

  entryPath(parent: bigint, name: string): string {
    const directory = this.path(parent);
    return directory === "/" ? `/${name}` : `${directory}/${name}`;
  }

  /** What a request acts on: nothing, one path, or the source and destination of a rename, link or copy. */
  pathsOf(request: Request): string[] {
    const { nodeid } = request;
    switch (request.operation) {
      case "LOOKUP":
      case "CREATE":
      case "MKNOD":
      case "MKDIR":
      case "SYMLINK":
      case "UNLINK":
      case "RMDIR":
        return [this.entryPath(nodeid, request.name)];
      case "RENAME":
      case "RENAME2":
        return [this.entryPath(nodeid, request.name), this.entryPath(request.body.newdir, request.newname)];
      case "LINK":
        return [this.path(request.body.oldnodeid), this.entryPath(nodeid, request.name)];
      case "COPY_FILE_RANGE":
      case "COPY_FILE_RANGE_64":
        return [this.path(nodeid), this.path(request.body.nodeid_out)];
      default:
        return nodeid === 0n ? [] : [this.path(nodeid)];
    }
  }

  /** Learns from a request and its reply. A FORGET or BATCH_FORGET has no reply. */
  update(request: Request, reply?: Reply): void {
    this.#updates++;
    if (request.operation === "FORGET") this.#forget(request.nodeid, request.body.nlookup);
    else if (request.operation === "BATCH_FORGET") {
      for (const { nodeid, nlookup } of request.forgets) this.#forget(nodeid, nlookup);
    } else if (reply && reply.errno === undefined) this.#succeeded(request, reply);
    else if (request.operation === "LOOKUP" && reply?.errno === Errno.ENOENT) {
      this.#unlink(request.nodeid, request.name);
    }
    if (this.#inodes.size > this.#limit) this.#shed();
  }

  /** Learns from a notification. */
  notified(notification: Notification): void {
    if (notification.notification === "DELETE") this.#unlink(notification.body.parent, notification.name);
  }

  #succeeded(request: Request, reply: SuccessfulReply): void {
    const { nodeid } = request;
    switch (request.operation) {
      case "LOOKUP":
      case "CREATE":
      case "MKNOD":
      case "MKDIR":
      case "SYMLINK":
      case "LINK":
        this.#found(nodeid, request.name, (reply as SuccessfulReply<"LOOKUP">).body);
        break;
      case "TMPFILE": {
        const { body } = reply as SuccessfulReply<"TMPFILE">;
        this.#found(nodeid, `<tmpfile ${body.nodeid}>`, body);
        this.#unlink(nodeid, `<tmpfile ${body.nodeid}>`);
        break;
      }
      case "READDIRPLUS":
        for (const { name, entry_out } of (reply as SuccessfulReply<"READDIRPLUS">).entries) {
          // The kernel counts no lookup for these.
          if (entry_out.nodeid !== 0n && name !== "." && name !== "..") this.#found(nodeid, name, entry_out);
        }
        break;
      case "UNLINK":
      case "RMDIR":
        this.#unlink(nodeid, request.name);
        break;
      case "RENAME":
      case "RENAME2":
        this.#rename(request);
        break;
      case "INIT":
        this.#inodes.clear();
        break;
    }
  }

  #inode(nodeid: bigint, revived?: Inode): Inode {
    const id = idOf(nodeid);
    let inode = this.#inodes.get(id);
    if (!inode) {
      inode = revived ?? new Inode(id);
      inode.id = id;
      this.#inodes.set(id, inode);
    }
    inode.usedAt = this.#updates;
    return inode;
  }

  #found(parentId: bigint, name: string, { nodeid, attr }: Fields<typeof EntryOut>): void {
    if (nodeid === 0n) {
      this.#unlink(parentId, name);
      return;
    }
    // An NFS export looks up "." and "..", which are no names.
    if (name === "." || name === "..") {
      this.#inode(nodeid).lookups++;
      return;
    }
    const parent = this.#inode(parentId);
    const isDirectory = typeOf(attr.mode) === FileType.directory;
    const holder = parent.children?.get(name);
    // A forgotten directory stays in the tree while it holds a name of a live inode.
    const inode = this.#inode(nodeid, isDirectory && holder?.lookups === 0 ? holder : undefined);
    inode.lookups++;
    if (inode.id === ROOT_INODE || (holder === inode && inode.parent === parent && inode.name === name)) return;
    if (isDirectory && inode.parent && inode.linked) detach(inode.parent, inode.name);
    attach(inode, parent, name);
  }

  #unlink(parentId: bigint, name: string): void {
    const parent = this.#inodes.get(idOf(parentId));
    if (!parent) return;
    detach(parent, name);
    this.#prune(parent);
  }

  #rename(request: Request<"RENAME" | "RENAME2">): void {
    const from = this.#inode(request.nodeid);
    const to = this.#inode(request.body.newdir);
    const moved = detach(from, request.name);
    const replaced = detach(to, request.newname);
    const exchange = request.operation === "RENAME2" && request.body.flags & RenameFlag.EXCHANGE;
    // Renaming one hard link onto another leaves both.
    if (replaced && (exchange || replaced === moved)) attach(replaced, from, request.name);
    if (moved) attach(moved, to, request.newname);
    this.#prune(from);
    this.#prune(to);
  }

  #forget(nodeid: bigint, count: bigint): void {
    const inode = this.#inodes.get(idOf(nodeid));
    if (!inode) return;
    inode.lookups = Math.max(0, inode.lookups - Number(count));
    if (inode.lookups > 0) return;
    // The server may now give the id to another inode.
    if (inode.id !== ROOT_INODE) this.#inodes.delete(inode.id);
    this.#prune(inode);
  }

  /** Lets go of an inode that nothing needs, and of the forgotten directories that only it held. */
  #prune(start: Inode): void {
    if (start.lookups > 0 || start.children) return;
    const candidates = [start];
    for (let inode = candidates.pop(); inode; inode = candidates.pop()) {
      if (inode.lookups > 0 || inode.children) continue;
      if (this.#inodes.get(inode.id) === inode) this.#inodes.delete(inode.id);
      while (inode.parent && inode.linked) {
        candidates.push(inode.parent);
        detach(inode.parent, inode.name);
      }
    }
  }

  /** Drops the tenth that was used longest ago, those without children first. */
  #shed(): void {
    const rank = (inode: Inode) => (inode.children || inode.id === ROOT_INODE ? 1 : 0);
    const inodes = [...this.#inodes.values()].sort((a, b) => rank(a) - rank(b) || a.usedAt - b.usedAt);
    for (const inode of inodes.slice(0, Math.ceil(inodes.length / 10))) {
      this.dropped++;
      this.#inodes.delete(inode.id);
      inode.lookups = 0;
      this.#prune(inode);
    }
  }
}

/** Gives the inode a name, taking it from any inode that had it. */
function attach(inode: Inode, parent: Inode, name: string): void {
  detach(parent, name);
  if (inode.parent && inode.linked) {
    inode.otherNames ??= [];
    inode.otherNames.push({ parent: inode.parent, name: inode.name });
  }
  inode.parent = parent;
  inode.name = name;
  parent.children ??= new Map();
  parent.children.set(name, inode);
  const oldest = inode.otherNames?.at(-MAX_OTHER_NAMES - 1);
  if (oldest) detach(oldest.parent, oldest.name);
}

/** Removes a name, and returns the inode that had it. */
function detach(parent: Inode, name: string): Inode | undefined {
  const inode = parent.children?.get(name);
  if (!inode) return undefined;
  parent.children?.delete(name);
  if (parent.children?.size === 0) parent.children = undefined;
  if (inode.parent === parent && inode.name === name) Object.assign(inode, inode.otherNames?.pop());
  else inode.otherNames = inode.otherNames?.filter((other) => other.parent !== parent || other.name !== name);
  return inode;
}
