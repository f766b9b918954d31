// A copy is made in the staging directory and moved into place whole. None of this changes what the tree shows.

import { setImmediate } from "node:timers/promises";
import { ACCESS_MODE_MASK, OpenFlag, RenameFlag } from "../../../../protocol/call-flags.ts";
import { FileType, now, typeOf } from "../../../filesystem/attributes.ts";
import type { Awaitable } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import { mkdirat, mknodat, renameat2, symlinkat } from "../../../sys/at.ts";
import { check, duplicate, replaceDescriptor } from "../../../sys/descriptors.ts";
import { close, fsync } from "../../../sys/files.ts";
import { chmod } from "../../../sys/metadata.ts";
import type { Stat } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { statOf } from "../../host/attributes.ts";
import { callSlowly, HostFile } from "../../host/file.ts";
import { addLink, hold, hostName, readTarget, reopen } from "../../host/names.ts";
import { acting, chargedTo } from "../../host/rights.ts";
import { isFullRoot } from "../../host/unmapped/ids.ts";
import { isDirectory } from "../layers/layer.ts";
import { makeOpaque, removeMarkers } from "../layers/markers.ts";
import type { Origin } from "../layers/origins.ts";
import { removeEntry } from "../layers/upper.ts";
import { inDirectory } from "../merged/directory.ts";
import { type Node, type Place, pathOf } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";
import { copyAttributes } from "./attributes.ts";
import { copyContent, copyToEnd, requireRoom } from "./content.ts";
import { HardLinks } from "./hard-links.ts";

/** Files of one directory that are copied side by side, so that their syncs overlap. */
const AT_ONCE = 16;
const SECTOR = 512;

/** A copy in the staging directory. */
interface Staged {
  readonly name: Buffer;
  /** An O_PATH descriptor. */
  readonly fd: number;
  /** The lower file, if the copy could not be given its owner. */
  original?: Origin;
}

export class CopyUp {
  readonly #stack: Stack;
  readonly #links: HardLinks;
  readonly #running = new Set<Promise<void>>();
  #closed = false;

  constructor(stack: Stack) {
    this.#stack = stack;
    this.#links = new HardLinks(stack);
  }

  /** Sees that a node is in the upper layer. A caller that is about to truncate it gives the new `size`. */
  node(node: Node, caller: Caller, size = Infinity): Awaitable<void> {
    if (node.isUpper) return;
    this.#stack.writable();
    if (node.isDirectory) return this.directory(node);
    // That copy may fail for a reason of its own caller's, so each waiter then tries for itself.
    const again = () => this.node(node, caller, size);
    if (node.copying) return node.copying.then(again, again);
    node.copying = this.#run(node, () => this.#copyFile(node, caller, size)).finally(() => {
      node.copying = undefined;
    });
    return node.copying;
  }

  /** Sees that a directory is in the upper layer, without its content. */
  directory(node: Node): void {
    const missing: Node[] = [];
    for (let above: Node | undefined = node; above && !above.isUpper; above = above.places[0]?.parent) {
      missing.push(above);
    }
    for (const directory of missing.reverse()) this.#copyDirectory(directory);
  }

  /** Sees that a node needs nothing of the lower layers, so that it can be moved. */
  whole(node: Node, caller: Caller): Awaitable<void> {
    if (!node.isDirectory) return this.node(node, caller);
    if (!node.isUpper || node.layers.length > 1) return this.#run(node, () => this.#copyTree(node, caller));
  }

  /** Before a lower file loses a name: if it has others, only a copy can show the lower count. */
  beforeUnlink(node: Node, caller: Caller): Awaitable<void> {
    const stat = node.isUpper || node.isDirectory ? undefined : this.#stack.reach(node, caller, (fd) => statOf(fd));
    if (!stat || stat.nlink < 2) return;
    return this.#run(node, async () => {
      await this.#links.gather(node, stat, () => this.#stop());
      if (node.places.length > 1) await this.node(node, caller);
    });
  }

  /** Stops the copies under way, and waits for them to clear up. */
  close(): Promise<unknown> {
    this.#closed = true;
    return Promise.allSettled(this.#running);
  }

  #run(node: Node, work: () => Promise<void>): Promise<void> {
    const running = this.#stack.table.holding(node, work).finally(() => this.#running.delete(running));
    this.#running.add(running);
    return running;
  }

  /** Few programs expect EINTR from open(2) or rename(2) on a file, so an interrupt does not stop a copy. */
  #stop(): void {
    if (this.#closed) throw errno("ESHUTDOWN");
  }

  #stage(source: number, stat: Stat): Staged {
    const upper = this.#stack.writable();
    const { staging } = upper;
    const name = upper.newStagingName();
    const type = typeOf(stat.mode);
    if (type === FileType.symlink) check(symlinkat(cString(readTarget(source)), staging, name), "symlink");
    else if (type === FileType.directory) check(mkdirat(staging, name, 0o700), "mkdir");
    else check(mknodat(staging, name, type | 0o600, stat.rdev), "mknod");
    const fd = hold(staging, name);
    if (fd === undefined) throw errno("ESTALE");
    return { name, fd };
  }

  #unstage({ name, fd }: Staged): void {
    close(fd);
    removeEntry(this.#stack.writable().staging, name);
  }

  #copyAttributes(node: Node, source: number, copy: Staged, stat: Stat, keepsNumber: boolean): void {
    const origin = { layer: node.layers[0], path: node.path, ino: node.ino };
    copyAttributes(source, copy.fd, stat, (hasOwner) => {
      if (node.isRemoved) return;
      if (keepsNumber) this.#stack.origins.write(copy.fd, origin);
      if (hasOwner) return;
      this.#stack.owners.write(copy.fd, origin);
      copy.original = origin;
    });
  }

  #copyDirectory(node: Node): void {
    const upper = this.#stack.writable();
    node.reach((source, stat = statOf(source)) => {
      const copy = this.#stage(source, stat);
      try {
        this.#copyAttributes(node, source, copy, stat, false);
        // Moving a directory takes the right to write it.
        for (const place of node.places) upper.quietly(pathOf(place), copy.fd, () => this.#move(copy, place));
        this.#adopt(node, copy);
      } finally {
        this.#unstage(copy);
      }
    });
  }

  async #copyFile(node: Node, caller: Caller, size: number): Promise<void> {
    const stop = () => this.#stop();
    stop();
    const isFile = node.identity.type === FileType.file;
    // A file that is to be emptied need not be readable.
    const file =
      isFile && size > 0 ? this.#stack.openFile(node, caller, OpenFlag.O_RDONLY) : this.#stack.holdFile(node, caller);
    const source = file.fd;
    const isCharged = this.#stack.host.callers.isLesser(caller) && this.#stack.writable().layer.root.isLocal;
    let copy: Staged | undefined;
    let target: number | undefined;
    try {
      const stat = statOf(source);
      // A name that was missed goes on showing the lower file, and so its number.
      const keepsNumber = stat.nlink < 2 || (await this.#links.gather(node, stat, stop));
      copy = this.#stage(source, stat);
      const { fd } = copy;
      if (isFile) {
        target = check(reopen(fd, OpenFlag.O_WRONLY), "open");
        if (isCharged) requireRoom(target, Math.min(stat.blocks * SECTOR, size));
        if (file.isUnsized) await copyToEnd(file, target, size, stop);
        else await copyContent(source, target, Math.min(stat.size, size), caller, stop);
      }
      const copied = copy;
      const attributes = size < stat.size ? { ...stat, mtime: now() } : stat;
      // The copy counts against its owner's quota from the chown on.
      acting(isCharged ? chargedTo(caller) : undefined, () =>
        this.#copyAttributes(node, source, copied, attributes, keepsNumber),
      );
      if (target !== undefined) check(await callSlowly(caller, fsync, target), "fsync");
      stop();
      this.#install(node, copy);
      if (!keepsNumber) node.ino = node.layers[0].number(statOf(fd));
    } finally {
      close(source);
      if (target !== undefined) close(target);
      if (copy) this.#unstage(copy);
    }
  }

  /** Gives the copy the file's names and open files, in one synchronous step. */
  #install(node: Node, copy: Staged): void {
    const { table } = this.#stack;
    const isCurrent = ({ parent, name }: Place) =>
      inDirectory(this.#stack, parent, undefined, (directory) => {
        const found = directory.find(name);
        return found !== undefined && table.find(found) === node;
      });
    const places = node.places.filter(isCurrent);
    if (places.length === 0 && !node.isRemoved) {
      // It was replaced or removed in its layer, and lives on without a name for those who use it.
      node.pinned = duplicate(copy.fd);
      for (const place of [...node.places]) table.goneFrom(node, place);
    }
    const reopened = new Map<number, number>();
    try {
      this.#reopenAll(node, copy.fd, reopened);
      for (const { parent } of places) this.directory(parent);
      this.#name(copy, places);
      for (const [old, fresh] of reopened) replaceDescriptor(old, fresh);
      this.#adopt(node, copy);
      for (const file of node.openFiles ?? []) {
        file.rights = this.#stack.rightsOn(
          node,
          file.fd,
          file.opener,
          (file.flags & ACCESS_MODE_MASK) !== OpenFlag.O_RDONLY,
        );
        file.isUnsized = false;
      }
    } finally {
      for (const fresh of reopened.values()) close(fresh);
    }
  }

  #reopenAll({ openFiles }: Node, copy: number, reopened: Map<number, number>): void {
    if (!openFiles) return;
    // The mode need not allow the new owner what the old one allowed the caller.
    const mode = statOf(copy).mode & 0o7777;
    const shutOut = (mode & 0o600) !== 0o600 && !isFullRoot();
    if (shutOut) check(chmod(copy, mode | 0o600), "chmod");
    for (const { fd, flags } of openFiles) reopened.set(fd, HostFile.open(copy, flags).fd);
    if (shutOut) check(chmod(copy, mode), "chmod");
  }

  #name(copy: Staged, places: readonly Place[]): void {
    const upper = this.#stack.writable();
    if (places.length < 2) {
      for (const place of places) this.#move(copy, place);
      return;
    }
    const names = places.map(({ parent, name }) => ({ path: parent.path, remove: name }));
    upper.allOrNone(names, () => {
      for (const { path, remove } of names) upper.quietlyAt(path, (fd) => addLink(copy.fd, fd, hostName(remove)));
    });
  }

  #move(copy: Staged, { parent, name }: Place): void {
    const upper = this.#stack.writable();
    upper.quietlyAt(parent.path, (directory) =>
      check(renameat2(upper.staging, copy.name, directory, hostName(name), RenameFlag.NOREPLACE), "rename"),
    );
  }

  #adopt(node: Node, { fd, original }: Staged): void {
    node.original = original;
    if (node.pinned !== undefined) replaceDescriptor(node.pinned, fd);
    this.#stack.table.copied(node, this.#stack.writable().layer, fd);
  }

  /** Other requests go on meanwhile. They can take lower names out of the directory, but add none. */
  async #copyTree(node: Node, caller: Caller): Promise<void> {
    const stack = this.#stack;
    const copyChild = async (name: string) => {
      this.#stop();
      const child = inDirectory(stack, node, caller, (directory) => directory.child(name));
      if (child) await stack.table.holding(child, () => this.whole(child, caller));
    };
    this.directory(node);
    const entries = inDirectory(stack, node, caller, (directory) =>
      Array.from(directory.entries(), ([entry]) => entry),
    );
    const files = entries.filter((entry) => !isDirectory(entry));
    for (let at = 0; at < files.length; at += AT_ONCE) {
      const copies = files.slice(at, at + AT_ONCE).map(({ name }) => copyChild(name));
      await Promise.allSettled(copies);
      await Promise.all(copies);
      await setImmediate();
    }
    for (const { name } of entries.filter(isDirectory)) {
      await copyChild(name);
      await setImmediate();
    }
    this.#seal(node);
  }

  /** Cuts a directory off from the lower ones, once it holds all that they showed. */
  #seal(node: Node): void {
    const [top, below] = node.layers;
    if (!below || node.isRemoved) return;
    const { path } = node;
    this.#stack.writable().quietlyAt(path, (fd) => {
      this.#stack.origins.write(fd, { layer: below, path, ino: node.ino });
      makeOpaque(fd);
      node.layers = [top];
      removeMarkers(fd, { keepOpaque: true });
    });
  }
}
