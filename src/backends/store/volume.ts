// The parts of one mount, and the steps that several handlers share.
import { setTimeout as sleep } from "node:timers/promises";
import { printable, quote } from "../../../protocol/names.ts";
import { now } from "../../filesystem/attributes.ts";
import { type Awaitable, andFinally, attempt } from "../../filesystem/awaitable.ts";
import { errno, messageOf } from "../../filesystem/errors.ts";
import type { Notify } from "../../filesystem/notify.ts";
import { PathLocks } from "../../filesystem/paths/locks.ts";
import type { Caller } from "../../filesystem/requests.ts";
import { waitFor } from "./callers.ts";
import { Contents } from "./contents/index.ts";
import { LONGEST_KEY, LONGEST_NAME } from "./keys.ts";
import type { Settings } from "./options.ts";
import { Calls, hasCode, StoreError } from "./remote/calls.ts";
import { changedError, Fetcher } from "./remote/fetching.ts";
import { Sender } from "./remote/sending.ts";
import { Staging } from "./staging/index.ts";
import { Queue } from "./staging/queue.ts";
import type { Store, StoredObject } from "./store.ts";
import { Tree } from "./tree/index.ts";
import { Listings } from "./tree/listings.ts";
import { metadataOf } from "./tree/metadata.ts";
import { Directory, File, type Node } from "./tree/nodes.ts";

/** A wrong endpoint should fail the mount soon. */
const FIRST_CALL_SECONDS = 2;
const PROGRESS_MILLISECONDS = 1000;

const leavers = new Set<() => void>();

function leaveAll(): void {
  for (const leave of leavers) leave();
}

/** One listener serves every mount. */
function leaveAtExit(leave: () => void, isWanted: boolean): void {
  if (isWanted) leavers.add(leave);
  else leavers.delete(leave);
  process.off("exit", leaveAll);
  if (leavers.size > 0) process.on("exit", leaveAll);
}

export const pathOf = (node: Node, name = "") => `/${node.key}${name}`.replace(/(?<=.)\/$/, "");

export class Volume {
  readonly store: Store;
  readonly settings: Settings;
  readonly calls: Calls;
  readonly fetcher: Fetcher;
  readonly sender: Sender;
  readonly staging: Staging;
  readonly tree: Tree;
  readonly listings: Listings;
  readonly contents: Contents;
  readonly queue: Queue;
  /** A rename changes paths while it copies. Whatever queues a change uses one. */
  readonly locks = new PathLocks();
  notify: Notify | undefined;
  #lossCount = 0;
  #hasCheckedMetadata = false;

  constructor(store: Store, given: Settings) {
    const settings = { ...given, log: (line: string) => this.#log(given, line) };
    this.store = store;
    this.settings = settings;
    this.calls = new Calls(settings);
    this.fetcher = new Fetcher(store, this.calls, settings.log);
    this.sender = new Sender(store, this.calls, this.fetcher);
    this.staging = new Staging(settings.staging, store.name);
    this.tree = new Tree(settings, (file) => this.tidy(file));
    this.listings = new Listings(this.tree, this.fetcher, settings);
    this.contents = new Contents(settings, this.staging, this.fetcher, (file) => this.listings.supersede(file));
    this.queue = new Queue(settings, this.staging, this.sender, this.tree.unsettled, {
      stored: (key, object) => this.#stored(key, object),
      failed: (key, error) => this.#failed(key, error),
    });
  }

  /** Checks that the store answers, and finishes what the last mount left. */
  async open(): Promise<void> {
    leaveAtExit(this.#leave, true);
    try {
      await this.fetcher.check(FIRST_CALL_SECONDS);
      const backlogs = await this.staging.open();
      if (backlogs.length === 0) return;
      if (!this.store.put)
        throw new StoreError("EROFS", "The staging directory holds files, and the store is read-only.");
      this.queue.restore(backlogs);
      await this.#drain("for an earlier mount");
    } catch (error) {
      await this.#end();
      throw error;
    }
  }

  async close(): Promise<void> {
    // What could not be stored is told below.
    await this.#drain("before unmounting").catch(() => {});
    await this.#end();
  }

  checkWritable(): void {
    if (!this.store.put) throw errno("EROFS");
  }

  /** Refuses a new name that could not be stored. */
  checkKey(name: string, key: string): void {
    if (!name.isWellFormed()) throw errno("EILSEQ");
    const longest = Math.min(this.store.maxKeyLength ?? Infinity, LONGEST_KEY);
    if (Buffer.byteLength(name) > LONGEST_NAME || Buffer.byteLength(key) > longest) throw errno("ENAMETOOLONG");
  }

  /** Runs `work` while no rename moves the path. */
  using<Result>(node: Node, name: string, caller: Caller | undefined, work: () => Awaitable<Result>) {
    return this.locks.use(() => pathOf(node, name), caller, work);
  }

  /** The program waits for these keys, unless uploads are in the background. */
  acknowledge(caller: Caller, keys: readonly string[]): Awaitable<unknown> {
    const waits = keys.flatMap((key) => this.queue.acknowledge(key, keys.length > 2) ?? []);
    return waits.length > 0 ? waitFor(caller, Promise.all(waits)) : undefined;
  }

  /** The first attempt may find the staging disk full of what can be dropped or sent. */
  withRoom<Result>(caller: Caller, work: () => Awaitable<Result>): Awaitable<Result> {
    const retry = async (error: unknown) => {
      if (!hasCode(error, "ENOSPC", "EDQUOT")) throw error;
      await waitFor(caller, Promise.allSettled([this.finishAll("")]));
      this.contents.dropSpares();
      return work();
    };
    return attempt(work, (result) => result, retry);
  }

  /** Keeps a file's copy from being dropped while `work` runs. */
  holding<Result>(file: File, work: () => Awaitable<Result>): Awaitable<Result> {
    const release = () => {
      file.opens--;
      this.tidy(file);
    };
    file.opens++;
    this.contents.enlist(file);
    return andFinally(work, release);
  }

  tidy(file: File): void {
    if (file.opens > 0) return;
    this.contents.retire(file, !file.fate && (file.isChanged || this.queue.latest(file.key) !== undefined));
  }

  /**
   * Sends what is queued under a prefix. A refusal is logged and passed over. A transient failure rejects, once the
   * rest is done or at once if the whole store is down.
   */
  async finishAll(prefix: string): Promise<void> {
    let failure: StoreError | undefined;
    const note = (error: unknown) => {
      if (!(error instanceof StoreError && error.isTransient)) return;
      if (this.calls.isDown) throw error;
      failure = error;
    };
    await Promise.all(this.queue.keysUnder(prefix).map((key) => this.queue.finish(key, true)?.catch(note)));
    if (failure) throw failure;
  }

  async showingProgress(work: () => Awaitable<unknown>): Promise<void> {
    const tell = () => this.settings.log(`Still to store: ${this.queue.summary()}.`);
    const timer = setInterval(tell, PROGRESS_MILLISECONDS);
    try {
      await work();
    } finally {
      clearInterval(timer);
    }
  }

  metadataFor(node: Node): StoredObject["metadata"] {
    return this.settings.metadata ? metadataOf(this.tree.attributesOf(node)) : undefined;
  }

  touch(node: Node): void {
    node.mark({ mtime: now(), ctime: now() });
  }

  /** Queues a file as it is now. One that another writer has overtaken is kept aside instead. */
  seal(file: File): void {
    const { scratch, key } = file;
    if (!file.isChanged || !scratch) return;
    file.isChanged = file.isNew = false;
    if (file.fate === "removed") return;
    const content = scratch.freeze(file.size);
    if (!file.fate) {
      this.queue.add(key, file.stored ?? null, { type: "put", content, metadata: this.metadataFor(file) });
      return;
    }
    file.failure ??= changedError(key);
    this.settings.log(`${messageOf(file.failure)}. ${this.staging.keep(key, content).whereabouts}`);
    scratch.thaw(content);
  }

  queueMarker(directory: Directory): string {
    const { key } = directory;
    const metadata = this.metadataFor(directory);
    this.queue.add(key, directory.stored ?? null, { type: "put", content: undefined, metadata });
    return key;
  }

  hasMarker(directory: Directory): boolean {
    return (this.queue.latest(directory.key)?.type ?? (directory.stored && "put")) === "put";
  }

  /** A directory that only its keys implied must outlast the last of them. Returns the keys that it queued. */
  preserve(directory: Directory): string[] {
    if (!directory.parent || this.hasMarker(directory)) return [];
    for (const child of directory.children.values()) if (!(child instanceof File && child.isNew)) return [];
    return [this.queueMarker(directory)];
  }

  #stored(key: string, object: StoredObject | undefined): void {
    const node = this.tree.find(key);
    if (!node) return;
    node.stored = object;
    if (node instanceof Directory) return;
    node.confirmedAt = performance.now();
    this.tidy(node);
    if (object?.metadata && !this.#hasCheckedMetadata) this.#checkMetadata(key);
  }

  /** A store that drops metadata would seem to work until the next mount, which shows its symlinks as plain files. */
  async #checkMetadata(key: string): Promise<void> {
    this.#hasCheckedMetadata = true;
    const found = await this.fetcher.stat(key).catch(() => undefined);
    if (!found || found.metadata?.mode !== undefined) return;
    const duty = "put must save the metadata that it gets, and list or head must return it";
    this.settings.log(`${quote(key)} came back without its metadata, so modes and symlinks will be lost: ${duty}.`);
  }

  /** The tree goes back to what the store has. */
  #failed(key: string, error: unknown): void {
    const node = this.tree.find(key);
    const directories = this.tree.trail(key).filter((above) => above instanceof Directory);
    for (const directory of directories.slice(-2)) directory.expire();
    if (this.settings.upload === "background") {
      this.#lossCount++;
      for (const directory of directories) directory.failure = error;
    }
    if (node instanceof Directory) node.isDescribed = false;
    if (!(node instanceof File)) return;
    node.failure = error;
    this.tree.drop(node, "superseded");
  }

  /** Sends all that is queued, and tells how far it is. Rejects once the store has been down for `retryTimeout`. */
  async #drain(reason: string): Promise<void> {
    if (this.queue.isEmpty) return;
    const { log } = this.settings;
    log(`Storing ${this.queue.summary()} from ${quote(this.staging.path)} ${reason}.`);
    await this.showingProgress(async () => {
      while (!this.queue.isEmpty) await Promise.all([sleep(0), this.finishAll("")]);
    });
    log("Nothing is left to store.");
  }

  async #end(): Promise<void> {
    leaveAtExit(this.#leave, false);
    try {
      this.#leave();
    } finally {
      await this.store.close?.();
    }
  }

  /** Also for a process that exits without unmounting. */
  readonly #leave = (): void => {
    const { log } = this.settings;
    if (this.#lossCount > 0) log(`The store refused ${this.#lossCount} of this mount's changes, as told above.`);
    if (!this.queue.isEmpty) {
      const staging = quote(this.staging.path);
      log(`Not stored: ${this.queue.summary()}. To finish, mount again with the staging directory ${staging}.`);
    }
    this.queue.close();
    this.calls.end();
    this.staging.close();
  };

  #log({ log }: Settings, line: string): void {
    try {
      log(printable(line));
    } catch {
      // A broken log must not stop an upload.
    }
  }
}
