// The kernel opens an inode that it looked up earlier, and the backend opens what is at the path now. If the two
// differ, the open fails with ESTALE, and the kernel looks the name up and opens once more. It does so only once, so
// the file is kept open meanwhile, and that caller's lookup and open get this file, however often it is replaced.
import { performance } from "node:perf_hooks";
import { type Awaitable, andThen, attempt } from "../awaitable.ts";
import { errno } from "../errors.ts";
import type { RequestOf } from "../filesystem.ts";
import type { Caller, NameRequest, Opened } from "../requests.ts";
import { copyOf, keepCopy, validCopy } from "./content.ts";
import type { PathLayer } from "./layer.ts";
import { NAMELESS, type Name, type OpenFile, type PathNode } from "./node.ts";
import { addOpenFile, borrow, isWritten, openFileOf, removeOpenFile } from "./open-files.ts";
import { type Candidate, describeOpen, ifSameFile, measured } from "./same-file.ts";
import { mayBeSameFile, type Snapshot, sameContent } from "./stats.ts";

/** How long a file waits for its caller to come back. */
const PATIENCE_MILLISECONDS = 1000;

/** A file that the backend has opened, and the kernel has not got yet. */
interface Opening {
  readonly request: RequestOf<"open">;
  readonly path: string;
  readonly opened: Opened<unknown> | undefined;
  readonly file: OpenFile;
  /** The layer's, from before `snapshot`. */
  readonly version: number;
  snapshot: Snapshot;
  copy: Buffer | undefined;
}

interface Kept extends Opening {
  readonly place: Name;
  readonly timer: NodeJS.Timeout;
  /** The inode of the first try, if it is this file's. The kernel cannot look up anew through /proc or a bind mount. */
  readonly first: PathNode | undefined;
  /** The inode that the caller's lookup got, among whose open files this one then is. */
  node: PathNode | undefined;
}

/** Makes the entry for a file that is `known`, or else new. */
export type Enter = (snapshot: Snapshot, known: PathNode | undefined) => Snapshot;

type Identify = (candidate: Candidate, enter: Enter) => Awaitable<Snapshot>;

const nothing = () => undefined;

const isUnsettled = (node: PathNode) => !node.openFiles?.length && performance.now() < node.unsettledUntil;

/** Only a new inode is sure to have the size that the kernel is told. Hard links must keep the one that they share. */
function needsRenewing(node: PathNode, { size }: Snapshot): boolean {
  if (node.names.length !== 1 || node.openFiles?.length) return false;
  return isUnsettled(node) || (size !== node.size && node.mayBeReplaced);
}

/** Whether the kernel would read or permit wrongly by the attributes that it has. */
function isOutdated(node: PathNode, { snapshot, opened }: Opening): boolean {
  const { last } = node;
  if (last.mode !== snapshot.mode || last.uid !== snapshot.uid || last.gid !== snapshot.gid) return true;
  if (isWritten(node)) return false;
  if (opened?.keepCache && node.writtenEnd === 0 && !sameContent(last, snapshot)) return true;
  return node.size !== snapshot.size;
}

function attach(node: PathNode, { file, copy }: Opening): void {
  addOpenFile(node, file);
  if (copy && !isWritten(node)) keepCopy(node, validCopy(node) ?? copy);
}

export class Opener {
  readonly #layer: PathLayer;
  /** By the caller's thread, which makes one call at a time. */
  readonly #kept = new Map<number, Kept>();

  constructor(layer: PathLayer) {
    this.#layer = layer;
  }

  open(request: RequestOf<"open">): Awaitable<Opened<unknown> | undefined> {
    const { paths, table } = this.#layer;
    const { flags, caller } = request;
    const node = table.get(request.inode);
    const kept = this.#kept.get(caller.pid);
    if (kept && (kept.node ?? kept.first) === node && kept.request.flags === flags) {
      if (kept.request.caller.uid === caller.uid) return this.#handOver(kept, node);
    }
    return this.#layer.following(node, caller, (path) =>
      andThen(paths.open?.({ path, flags, caller }), (result) => {
        const opened = result as Opened<unknown> | undefined;
        // The dispatcher reports it.
        if (opened !== undefined && typeof opened !== "object") return opened;
        const file = openFileOf(this.#layer, opened, flags);
        const { version } = this.#layer.changes;
        const opening = {
          request,
          path,
          opened,
          file,
          version,
          snapshot: { ...node.last, size: node.size },
          copy: undefined,
        };
        const accept = () => {
          attach(node, opening);
          return opened;
        };
        if (this.#layer.separatesOpens || !paths.getattr) return accept();
        // A file that is open, but cannot be described, is still of use.
        return attempt(
          () => this.#describe(node, opening),
          () => this.#settle(node, opening, accept),
          () => this.#settle(node, opening, accept),
        );
      }),
    );
  }

  /** Answers the lookup of a caller who has been sent back. Undefined if this is no such lookup. */
  lookUp(parent: PathNode, { name, caller }: NameRequest, identify: Identify): Awaitable<Snapshot> | undefined {
    const kept = this.#kept.get(caller.pid);
    if (kept?.place.parent !== parent || kept.place.name !== name) return undefined;
    const { table } = this.#layer;
    kept.timer.refresh();
    if (kept.node) return table.enter(parent, name, { ...kept.node.last, size: kept.node.size }, kept.node);
    const enter: Enter = (snapshot, known) => {
      const renews = known && known === parent.children?.get(name) && needsRenewing(known, snapshot);
      const entry = renews ? table.renew(parent, name, snapshot) : table.enter(parent, name, snapshot, known);
      if (this.#kept.get(caller.pid) !== kept || kept.node) return entry;
      kept.node = table.get(entry.inode);
      attach(kept.node, kept);
      return entry;
    };
    const candidate = this.#candidate({ ...kept, snapshot: { ...kept.snapshot } }, caller);
    // What has been written through the mount since must not be cut off.
    const latest = kept.version === this.#layer.changes.version ? undefined : candidate.lookAgain();
    return andThen(latest, (snapshot = candidate.snapshot) => identify({ ...candidate, snapshot }, enter));
  }

  /** Releases the files that nobody came back for. */
  close(): Awaitable<unknown> {
    return this.#kept.size === 0 ? undefined : Promise.all(Array.from(this.#kept.values(), (kept) => this.#drop(kept)));
  }

  #describe(node: PathNode, opening: Opening): Awaitable<unknown> {
    const layer = this.#layer;
    const { path, file, request } = opening;
    const { caller } = request;
    return andThen(layer.stat(path, file.handle, caller), (snapshot) => {
      if (!snapshot) return undefined;
      opening.snapshot = snapshot;
      const looksTheSame = mayBeSameFile(node.last, snapshot) && node.size === snapshot.size;
      if ((looksTheSame && node.changedAt === -Infinity) || isWritten(node)) return undefined;
      if (file.pins) {
        return andThen(measured(layer, path, file, caller, snapshot), (exact) => (opening.snapshot = exact));
      }
      if (!file.measurable || file.writable) return undefined;
      // Without a handle, only a copy can keep the content that goes with a size.
      return andThen(copyOf(layer, { path, handle: file.handle, caller }, snapshot.size), (copy) => {
        opening.copy = copy;
        if (copy) opening.snapshot = { ...snapshot, size: copy.length };
      });
    });
  }

  #candidate({ path, file, snapshot, copy }: Opening, caller: Caller): Candidate {
    const lookAgain = () => (copy ? { ...snapshot } : borrow(file, describeOpen(this.#layer, path, file, caller)));
    return { path, caller, snapshot, lookAgain };
  }

  #settle<Result>(node: PathNode, opening: Opening, accept: () => Result): Awaitable<Result> {
    const layer = this.#layer;
    const { caller } = opening.request;
    const decide = (own: Snapshot | undefined): Awaitable<Result> => {
      if (!own || node.formerName) return this.#sendBack(node, opening, own && !node.deleted ? node : undefined);
      if (!isOutdated(node, opening) && !isUnsettled(node)) return accept();
      // A supervisor and the test client do not try again, and nor does a caller who has been sent back already.
      const triesAgain = caller.pid !== 0 && caller.pid !== process.pid && !this.#kept.has(caller.pid);
      if (triesAgain) return this.#sendBack(node, opening, node);
      if (!isOutdated(node, opening)) return accept();
      layer.table.update(node, own);
      const result = accept();
      const told = layer.changes.notify?.invalidateInode({ inode: node.id, length: 0 });
      return andThen(told?.catch(nothing), () => result);
    };
    let decided = false;
    return attempt(
      () =>
        ifSameFile(layer, node, this.#candidate(opening, caller), (own) => {
          decided = true;
          return decide(own);
        }),
      (result) => result,
      (error) => {
        if (decided) throw error;
        return decide(opening.snapshot);
      },
    );
  }

  #sendBack(node: PathNode, opening: Opening, first: PathNode | undefined): Awaitable<never> {
    const { pid } = opening.request.caller;
    const place = this.#layer.table.nameOf(node);
    const earlier = this.#kept.get(pid);
    if (earlier) this.#drop(earlier);
    if (place) {
      const timer = setTimeout(() => this.#drop(kept), PATIENCE_MILLISECONDS).unref();
      const kept: Kept = { ...opening, place, timer, first, node: undefined };
      this.#kept.set(pid, kept);
    } else {
      this.#release(opening, NAMELESS);
    }
    throw errno("ESTALE");
  }

  #handOver(kept: Kept, node: PathNode): Opened<unknown> | undefined {
    this.#take(kept);
    if (kept.node) return kept.opened;
    const { parent, name } = kept.place;
    if (node.formerName && !parent.children?.get(name)?.openFiles?.length)
      this.#layer.table.enter(parent, name, kept.snapshot, node);
    attach(node, kept);
    return kept.opened;
  }

  #take({ request, timer }: Kept): void {
    clearTimeout(timer);
    this.#kept.delete(request.caller.pid);
  }

  #drop(kept: Kept): Promise<unknown> {
    this.#take(kept);
    if (kept.node) removeOpenFile(kept.node, kept.file);
    return this.#release(kept, kept.node ? this.#layer.table.pathOf(kept.node) : kept.path);
  }

  /** Nothing was written through the file, so a failure loses nothing. */
  async #release({ file, request }: Opening, path: string): Promise<unknown> {
    await file.borrowed;
    return attempt(
      () => this.#layer.paths.release?.({ path, handle: file.handle, caller: request.caller }),
      nothing,
      nothing,
    );
  }
}
