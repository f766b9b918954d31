// Keeps the tree in step with the store.
import { now } from "../../../filesystem/attributes.ts";
import type { Settings } from "../options.ts";
import type { Fetcher } from "../remote/fetching.ts";
import type { KnownObject } from "../remote/sending.ts";
import type { StoredObject } from "../store.ts";
import type { Tree } from "./index.ts";
import { applyMetadata } from "./metadata.ts";
import { Directory, File, type Node, subtree } from "./nodes.ts";
import { HiddenKeys, Outline, outlineOf } from "./outline.ts";

/** A program that reads a directory this soon after its parent is taken to walk the tree. */
const WALK_MILLISECONDS = 1000;
/** A sweep may take a page for each subdirectory that it could spare, within these bounds. */
const FEWEST_SWEPT_PAGES = 2;
const MOST_SWEPT_PAGES = 16;
/** A sweep lists the parent's own files again. */
const FILES_WORTH_A_CALL = 500;

interface Pass {
  readonly startedAt: number;
  readonly wasHeld: (key: string) => boolean;
}

const differ = (one: StoredObject["mtime"], other: StoredObject["mtime"]) =>
  one !== undefined && Number(one) !== Number(other);

export function isSameObject(known: StoredObject | undefined, found: StoredObject | undefined): boolean {
  if (!known || !found || known.size !== found.size) return false;
  // The time of an object that was stored from here is not known until it is listed.
  return known.version === undefined ? !differ(known.mtime, found.mtime) : known.version === found.version;
}

const hasChanges = (top: Node) => subtree(top).some((node) => node instanceof File && node.isChanged);

export class Listings {
  readonly #tree: Tree;
  readonly #fetcher: Fetcher;
  readonly #settings: Settings;
  readonly #hidden: HiddenKeys;
  readonly #lifetime: number;
  readonly #describing = new Map<Node, Promise<void>>();

  constructor(tree: Tree, fetcher: Fetcher, settings: Settings) {
    this.#tree = tree;
    this.#fetcher = fetcher;
    this.#settings = settings;
    this.#hidden = new HiddenKeys(settings.log);
    this.#lifetime = settings.listingTimeout * 1000;
  }

  isRecent(time: number | undefined): boolean {
    return time !== undefined && performance.now() - time < this.#lifetime;
  }

  /** Undefined if the directory's listing is still good. */
  refresh(directory: Directory): Promise<void> | undefined {
    return this.isRecent(directory.listedAt) || directory.fate ? undefined : this.#renew(directory);
  }

  /** For a change, whose names the kernel has just looked up: any listing will do that has not proved wrong. */
  require(directory: Directory): Promise<void> | undefined {
    return directory.listedAt === undefined ? this.refresh(directory) : undefined;
  }

  /** As `refresh`, for readdir. For a program that walks the tree, one listing serves many small directories. */
  read(directory: Directory): Promise<void> | undefined {
    const { parent } = directory;
    directory.readAt = performance.now();
    if (this.isRecent(directory.listedAt) || directory.fate) return undefined;
    const isWalk = parent && directory.readAt - parent.readAt < WALK_MILLISECONDS && this.#lifetime > 0;
    if (!isWalk || this.isRecent(parent.sweptAt)) return this.#renew(directory);
    const subdirectories = [...parent.children.values()].filter((node) => node instanceof Directory).length;
    const sparesCalls = subdirectories > 1 && parent.children.size < FILES_WORTH_A_CALL * subdirectories;
    const pages = Math.min(Math.max(subdirectories, FEWEST_SWEPT_PAGES), MOST_SWEPT_PAGES);
    const top = sparesCalls ? parent : directory;
    parent.sweptAt = top.sweptAt = directory.readAt;
    // The store may refuse a wider listing than the program asked for.
    const refresh = () => this.refresh(directory);
    return this.sweep(top, pages).then(refresh, refresh);
  }

  /** Lists everything below a directory, unless that takes more than `mostPages`. */
  async sweep(directory: Directory, mostPages = Infinity): Promise<void> {
    await this.#list(directory, undefined, mostPages);
  }

  /** Reads a node's metadata, if that is wanted and not known. */
  describe(node: Node): Promise<void> | undefined {
    if (node.isDescribed || !this.#settings.metadata) return undefined;
    const work = this.#describing.get(node) ?? this.#describe(node).finally(() => this.#describing.delete(node));
    this.#describing.set(node, work);
    return work;
  }

  /** The store has something else under a file's key. */
  supersede(file: File): void {
    if (file.fate) return;
    file.parent?.expire();
    if (!file.isChanged && !this.#tree.unsettled.has(file.key)) this.#tree.drop(file, "superseded");
  }

  async #describe(node: Node): Promise<void> {
    const { key } = node;
    const found = this.#fetcher.hasHead ? await this.#fetcher.stat(key) : undefined;
    if (node.key !== key) return this.#describe(node);
    // What was changed here meanwhile is newer.
    if (node instanceof File && node.marks && (node.isChanged || this.#tree.unsettled.has(key)))
      node.isDescribed = true;
    if (node.isDescribed) return;
    applyMetadata(node, found?.metadata);
    if (node instanceof Directory) node.stored ??= found;
    if (found && isSameObject(node.stored, found)) node.stored = { ...found, ...node.stored, metadata: found.metadata };
  }

  async #renew(directory: Directory): Promise<void> {
    const oldest = performance.now() - this.#lifetime;
    for (;;) {
      directory.listing ??= {
        startedAt: performance.now(),
        done: this.#list(directory, "/", Infinity).finally(() => {
          directory.listing = undefined;
        }),
      };
      const { startedAt, done } = directory.listing;
      await done;
      if (directory.fate || (startedAt >= oldest && directory.listedAt !== undefined)) return;
    }
  }

  #list(directory: Directory, delimiter: "/" | undefined, mostPages: number): Promise<void> {
    const { key } = directory;
    const startedAt = performance.now();
    return this.#tree.unsettled.during(async (wasHeld) => {
      const listed = await this.#fetcher.list(key, delimiter, mostPages);
      if (!listed || directory.fate || directory.key !== key) return;
      this.#merge(directory, key, outlineOf(key, listed, this.#hidden), { startedAt, wasHeld });
    });
  }

  #merge(directory: Directory, prefix: string, outline: Outline, pass: Pass): void {
    // A listing that began later may have been here already.
    if (pass.startedAt >= directory.mergedAt) this.#mergeNames(directory, prefix, outline, pass);
    for (const [name, entry] of outline.entries) {
      const node = entry instanceof Outline && entry.isComplete ? directory.children.get(name) : undefined;
      if (node instanceof Directory) this.#merge(node, `${prefix}${name}/`, entry as Outline, pass);
    }
  }

  #mergeNames(directory: Directory, prefix: string, outline: Outline, pass: Pass): void {
    const wasListed = directory.mergedAt > -Infinity;
    const { children } = directory;
    const isKept = (node: Node) => pass.wasHeld(node.key) || hasChanges(node);
    let isAltered = false;
    for (const [name, node] of children) {
      if (outline.entries.has(name) || isKept(node)) continue;
      this.#tree.drop(node, "superseded");
      isAltered = true;
    }
    for (const [name, entry] of outline.entries) {
      const known = children.get(name);
      const isDirectory = entry instanceof Outline;
      const key = isDirectory ? `${prefix}${name}/` : entry.key;
      let node = known;
      if (isDirectory ? !(known instanceof Directory) : !(known instanceof File && isSameObject(known.stored, entry))) {
        if (pass.wasHeld(key) || (known && isKept(known))) continue;
        node = this.#replace(directory, name, known, entry);
        isAltered = true;
      }
      if (!isDirectory && !pass.wasHeld(key) && !(node as File).isChanged) this.#update(node as File, entry);
    }
    // Perhaps only keys below it were held. To remove a marker that is not there does no harm.
    if (!pass.wasHeld(prefix)) this.#update(directory, outline.marker);
    else directory.stored ??= outline.marker;
    if (isAltered && wasListed && !this.#settings.metadata) directory.marks = { ...directory.marks, mtime: now() };
    directory.hidesKeys = outline.hidesKeys;
    directory.mergedAt = pass.startedAt;
    if (pass.startedAt >= directory.expiredAt) directory.listedAt = performance.now();
  }

  #replace(parent: Directory, name: string, known: Node | undefined, entry: StoredObject | Outline): Node {
    if (known) this.#tree.drop(known, "superseded");
    const node = entry instanceof Outline ? new Directory(parent, name) : new File(parent, name);
    parent.children.set(name, node);
    if (node instanceof File && !(entry instanceof Outline)) {
      node.size = entry.size;
      const { mode, uid, gid } = known?.marks ?? {};
      if (known instanceof File && known.isLocal && !this.#settings.metadata) node.mark({ mode, uid, gid });
    }
    return node;
  }

  /** Another writer's chmod changes an object's time, and perhaps not its version. It may give a directory a marker. */
  #isRetagged(known: KnownObject | undefined, found: StoredObject | undefined): boolean {
    if (differ(known?.mtime, found?.mtime)) return true;
    if (!found || !this.#fetcher.hasHead) return false;
    return !known || Number(found.mtime) > (known.writtenAt ?? Infinity);
  }

  #update(node: Node, found: StoredObject | undefined): void {
    const { stored } = node;
    node.stored = found;
    if (!this.#settings.metadata || !node.parent) return;
    if (found?.metadata) applyMetadata(node, found.metadata);
    else if (this.#isRetagged(stored, found)) node.isDescribed = false;
    else if (found && stored?.metadata) node.stored = { ...found, metadata: stored.metadata };
  }
}
