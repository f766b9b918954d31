import { type Awaitable, attempt, isPromiseLike } from "../awaitable.ts";
import { errno, unlessMissing } from "../errors.ts";
import type { Caller } from "../requests.ts";
import { NO_PATHS, PathLocks } from "./locks.ts";
import { NAMELESS, type PathNode } from "./node.ts";
import type { PathFilesystem } from "./path-filesystem.ts";
import { RecentChanges } from "./recent-changes.ts";
import { type Snapshot, snapshotOf } from "./stats.ts";
import { InodeTable } from "./table.ts";

function found(stats: unknown): Snapshot | undefined {
  return stats === undefined || stats === null ? undefined : snapshotOf(stats as Snapshot);
}

/** Calls `note` now, and again once a change that takes time is over. */
export function noting<Result>(result: Awaitable<Result>, note: () => void): Awaitable<Result> {
  note();
  if (!isPromiseLike(result)) return result;
  const promise = Promise.resolve(result);
  promise.then(note, note);
  return promise;
}

/** ESTALE makes the kernel resolve the caller's path again. */
export function named(path: string): string {
  if (path === NAMELESS) throw errno("ESTALE");
  return path;
}

/** For the library's own path filesystems. */
export interface LayerOptions {
  /** An `ino` tells files apart, but programs do not see it. */
  readonly hidesNumbers?: boolean;
  /** The backend sees to it by itself that opens with different content do not share an inode. */
  readonly separatesOpens?: boolean;
  /** Whether a handle stays with its file when the path passes to another. Default: any but undefined does. */
  pins?(handle: unknown): boolean;
}

/** What the handlers of one `fromPaths` share. Where they take a `caller`, its interruption ends a wait for a path. */
export class PathLayer {
  /** A method is called only by a handler that is left out of the result unless the method exists. */
  readonly paths: Required<PathFilesystem>;
  readonly table: InodeTable;
  readonly locks = new PathLocks();
  readonly handlesSuffice: boolean;
  readonly separatesOpens: boolean;
  readonly pins: (handle: unknown) => boolean;
  /** Off where the kernel may open files by itself, and then never says that they are closed. */
  readonly tracksOpens: boolean;
  readonly changes: RecentChanges;

  constructor(paths: PathFilesystem, { hidesNumbers = false, separatesOpens = false, pins }: LayerOptions = {}) {
    this.table = new InodeTable(!hidesNumbers);
    this.pins = (handle) => handle !== undefined && (pins?.(handle) ?? true);
    this.separatesOpens = separatesOpens;
    this.paths = paths as Required<PathFilesystem>;
    this.handlesSuffice = paths.handlesSuffice ?? false;
    this.tracksOpens = !paths.exclusive || Boolean(paths.open ?? paths.release ?? paths.tmpfile);
    this.changes = new RecentChanges(paths.listsAttributes ?? false);
  }

  /** Runs `work` with a node's path, which keeps its meaning meanwhile. */
  at<Result>(node: PathNode, caller: Caller | undefined, work: (path: string) => Awaitable<Result>): Awaitable<Result> {
    const { locks, table } = this;
    if (!locks.isCalm) return locks.use(() => table.pathOf(node), caller, work);
    const path = table.pathOf(node);
    return locks.keep(path, work(path));
  }

  /**
   * As `at`, but a file that has been replaced gives way to the one at its name.
   * @throws ESTALE if there is no path.
   */
  following<Result>(node: PathNode, caller: Caller, work: (path: string) => Awaitable<Result>): Awaitable<Result> {
    const { locks, table } = this;
    if (!locks.isCalm) return locks.use(() => named(table.latestPathOf(node)), caller, work);
    const path = named(table.latestPathOf(node));
    return locks.keep(path, work(path));
  }

  /** As `at`, for a name in a directory. */
  atName<Result>(
    parent: PathNode,
    name: string,
    caller: Caller,
    work: (path: string) => Awaitable<Result>,
  ): Awaitable<Result> {
    const { locks, table } = this;
    if (!locks.isCalm) return locks.use(() => table.pathIn(parent, name), caller, work);
    const path = table.pathIn(parent, name);
    return locks.keep(path, work(path));
  }

  /** As `atName`, for work that makes or removes the name. */
  changeName<Result>(
    parent: PathNode,
    name: string,
    caller: Caller,
    work: (path: string) => Awaitable<Result>,
  ): Awaitable<Result> {
    const { locks, table } = this;
    if (locks.isIdle) {
      const path = table.pathIn(parent, name);
      return locks.reserve(path, this.namesChanged([path], work(path)));
    }
    const claim = () => ({ uses: NO_PATHS, changes: [table.pathIn(parent, name)] });
    return locks.run(claim, caller, ({ changes: [path = NAMELESS] }) => this.namesChanged([path], work(path)));
  }

  /** Notes that `result` is that of a change to the file at `path`. */
  changed<Result>(path: string, result: Awaitable<Result>): Awaitable<Result> {
    return noting(result, () => this.changes.note(path));
  }

  /** As `changed`, where names are made or removed. */
  namesChanged<Result>(paths: readonly string[], result: Awaitable<Result>): Awaitable<Result> {
    return noting(result, () => {
      for (const path of paths) this.changes.noteName(path);
    });
  }

  /** Asks `getattr`. A miss is undefined. */
  stat(path: string, handle: unknown, caller: Caller): Awaitable<Snapshot | undefined> {
    return attempt(() => this.paths.getattr({ path, handle, caller }), found, unlessMissing);
  }
}
