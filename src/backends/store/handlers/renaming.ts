// A store cannot rename. What it has is copied first, then the tree changes, and only then are the old keys removed, so
// at every moment each object has a name. What is still queued just moves to another line.
import { now } from "../../../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../../../filesystem/awaitable.ts";
import { errno, messageOf } from "../../../filesystem/errors.ts";
import type { RequestOf } from "../../../filesystem/filesystem.ts";
import { NO_PATHS } from "../../../filesystem/paths/locks.ts";
import { inParallel, unlessAborted } from "../../concurrency.ts";
import { waitFor, whileWanted } from "../callers.ts";
import { hasCode, StoreError } from "../remote/calls.ts";
import type { Destination } from "../remote/sending.ts";
import type { StoredObject } from "../store.ts";
import { Directory, File, type Node, subtree } from "../tree/nodes.ts";
import { pathOf, type Volume } from "../volume.ts";
import { checkEmpty, needsRescue, rescue } from "./names.ts";

/** Stores what the store has of a file under another key, or with other metadata. */
export async function transfer(
  volume: Volume,
  file: File,
  to: Destination,
  signal: AbortSignal,
): Promise<StoredObject> {
  const { sender, fetcher, staging, listings } = volume;
  const from = file.stored as StoredObject;
  try {
    return await sender.copy(to, from, signal);
  } catch (error) {
    if (!hasCode(error, "EOPNOTSUPP")) throw error;
  }
  await listings.describe(file);
  const own = file.isChanged ? undefined : file.scratch;
  const scratch = own ?? staging.newFile();
  const content = scratch.freeze(from.size);
  try {
    if (!own) await fetcher.download(from, from.size, (bytes, offset) => scratch.writeAll(bytes, offset), signal);
    return await sender.put({ ...to, metadata: to.metadata ?? file.stored?.metadata }, content, signal);
  } finally {
    scratch.thaw(content);
    if (!own) scratch.disown();
  }
}

/** Logs a failure of `transfer`, and stops believing the listings that it bears on. */
export function noteFailure(volume: Volume, error: unknown, directories: readonly (Node | undefined)[]): void {
  for (const directory of directories) if (directory instanceof Directory) directory.expire();
  // The kernel meets ESTALE by looking again.
  if (error instanceof StoreError && error.code !== "ESTALE") volume.settings.log(`${messageOf(error)}.`);
}

class Move {
  readonly #volume: Volume;
  readonly #source: Node;
  readonly #target: Node | undefined;
  readonly #parent: Directory;
  readonly #name: string;
  readonly #oldKey: string;
  readonly #newKey: string;
  readonly #copies = new Map<File, StoredObject>();

  constructor(volume: Volume, source: Node, parent: Directory, name: string) {
    this.#volume = volume;
    this.#source = source;
    this.#target = parent.children.get(name);
    this.#parent = parent;
    this.#name = name;
    this.#oldKey = source.key;
    this.#newKey = `${parent.key}${name}${source instanceof Directory ? "/" : ""}`;
    volume.checkKey(name, this.#newKey);
  }

  /** Whether it needs no call to the store. */
  get isLocal(): boolean {
    return this.#source instanceof File && this.#uncopied().length === 0 && !needsRescue(this.#target);
  }

  /** Returns the keys that it queued. */
  async perform(signal: AbortSignal): Promise<string[]> {
    const { listings, tree, settings, queue } = this.#volume;
    const source = this.#source;
    const target = this.#target;
    const releases = [tree.unsettled.hold(this.#newKey)];
    try {
      if (target instanceof Directory) {
        await unlessAborted(Promise.resolve(listings.refresh(target)), signal);
        checkEmpty(target);
      }
      if (source instanceof Directory) {
        await unlessAborted(listings.sweep(source), signal);
        const directories = subtree(source).filter((node) => node instanceof Directory);
        // So that none is emptied because the kernel forgets it.
        for (const { key } of directories) releases.push(tree.unsettled.hold(key));
        await unlessAborted(Promise.all(directories.map((directory) => listings.describe(directory))), signal);
      }
      for (const node of subtree(source)) this.#volume.checkKey(node.name, this.#keyFor(node));
      if (needsRescue(target)) await unlessAborted(rescue(this.#volume, target), signal);
      const copyAndCommit = async () => {
        // An upload that ends meanwhile makes one more object to copy.
        for (let files = this.#uncopied(); files.length > 0; files = this.#uncopied()) {
          await inParallel(files, Math.ceil(settings.concurrency / 2), (file) => {
            releases.push(tree.unsettled.hold(file.key), tree.unsettled.hold(this.#keyFor(file)));
            return this.#copy(file, signal);
          });
        }
        return this.commit();
      };
      return await (target instanceof File ? target.overwriteBy(copyAndCommit()) : copyAndCommit());
    } catch (error) {
      if (source instanceof Directory)
        for (const copy of this.#copies.values()) queue.add(copy.key, copy, { type: "delete", after: undefined });
      if (!hasCode(error, "ENOTEMPTY", "ENAMETOOLONG"))
        noteFailure(this.#volume, error, [source.parent, this.#parent, ...subtree(source)]);
      throw error;
    } finally {
      for (const release of releases) release();
    }
  }

  /** Changes the tree and the queue, in one step. Returns the keys that it queued. */
  commit(): string[] {
    const volume = this.#volume;
    const { tree, queue } = volume;
    const source = this.#source;
    const oldParent = source.parent as Directory;
    if (source.fate || this.#parent.fate) throw errno("ESTALE");
    const moves = subtree(source).map((node) => ({
      node,
      oldKey: node.key,
      oldBase: node.stored ?? null,
      hadMarker: node instanceof Directory && (volume.hasMarker(node) || node.children.size === 0),
    }));
    const replaced = this.#parent.children.get(this.#name);
    if (replaced) tree.drop(replaced, "removed");
    tree.attach(source, this.#parent, this.#name);
    source.mark({ ctime: now() });
    volume.touch(oldParent);
    volume.touch(this.#parent);
    const keys: string[] = [];
    for (const { node, oldKey, oldBase, hadMarker } of moves) {
      const { key } = node;
      const queued = queue.latest(oldKey);
      const copy = node instanceof File ? this.#copies.get(node) : undefined;
      // The copy has a new time. A file whose metadata is still to be read gets its time, and its type, from that.
      if (node instanceof File && (node.marks || !volume.settings.metadata))
        node.mark({ mtime: tree.attributesOf(node).mtime });
      node.stored = copy ?? (node === source ? this.#target?.stored : undefined);
      let after: string | undefined;
      if (node instanceof Directory) {
        // A listing of its new key that is under way knows nothing of this.
        node.mergedAt = performance.now();
        node.hidesKeys = false;
        if (hadMarker) after = volume.queueMarker(node);
      } else if (!copy && !node.isNew && queued?.type === "put") {
        const content = queued.content?.file.freeze(queued.content.size);
        queue.add(key, node.stored ?? null, { ...queued, content });
        after = key;
      }
      queue.add(oldKey, oldBase, { type: "delete", after });
      keys.push(after ?? oldKey, oldKey);
    }
    return [...new Set(keys), ...volume.preserve(oldParent)];
  }

  #keyFor(node: Node): string {
    return this.#newKey + node.key.slice(this.#oldKey.length);
  }

  #uncopied(): File[] {
    const isStored = (file: File) => !file.isNew && file.stored && this.#volume.queue.latest(file.key) === undefined;
    return subtree(this.#source).filter(
      (node): node is File => node instanceof File && !this.#copies.has(node) && Boolean(isStored(node)),
    );
  }

  async #copy(file: File, signal: AbortSignal): Promise<void> {
    const key = this.#keyFor(file);
    await unlessAborted(Promise.resolve(this.#volume.queue.finish(key)), signal);
    const base = (file === this.#source && this.#target?.stored) || null;
    const to = { key, base, metadata: undefined, isInDoubt: false };
    this.#copies.set(file, await transfer(this.#volume, file, to, signal));
  }
}

export function rename(volume: Volume, request: RequestOf<"rename">): Awaitable<void> {
  const { tree, listings, locks } = volume;
  const { name, newName, noReplace, caller } = request;
  volume.checkWritable();
  const from = tree.directory(request.parent);
  const to = tree.directory(request.newParent);
  const move = () => {
    const source = from.children.get(name);
    const target = to.children.get(newName);
    if (!source || to.fate) throw errno("ENOENT");
    if (target && noReplace) throw errno("EEXIST");
    if (target === source) return [];
    if (source instanceof Directory && to.key.startsWith(source.key)) throw errno("EINVAL");
    if (target && target instanceof File !== source instanceof File)
      throw errno(target instanceof File ? "ENOTDIR" : "EISDIR");
    const moving = new Move(volume, source, to, newName);
    if (moving.isLocal) return moving.commit();
    return whileWanted(caller, (signal) => moving.perform(signal));
  };
  const claim = () => ({ uses: NO_PATHS, changes: [pathOf(from, name), pathOf(to, newName)] });
  const listed = andThen(waitFor(caller, listings.require(from)), () => waitFor(caller, listings.require(to)));
  return andThen(
    andThen(listed, () => locks.run(claim, caller, move)),
    (keys) =>
      attempt(
        () => volume.acknowledge(caller, keys),
        () => {},
        (error) => {
          // The kernel takes a failed rename for undone, and would reach the moved file by its old name.
          volume.notify?.invalidateEntry({ parent: from.inode, name }).catch(() => {});
          volume.notify?.invalidateEntry({ parent: to.inode, name: newName }).catch(() => {});
          throw error;
        },
      ),
  );
}
