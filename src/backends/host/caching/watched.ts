// Lets the kernel keep whatever a watch can see, and gives the usual short timeouts to the rest.
import { performance } from "node:perf_hooks";
import { type Awaitable, andThen } from "../../../filesystem/awaitable.ts";
import type { CachingOptions } from "../../../filesystem/cached-form.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../../filesystem/filesystem.ts";
import { handlersOf } from "../../../filesystem/handlers.ts";
import type { InodeRequest, NameRequest } from "../../../filesystem/requests.ts";
import { isOpenForWriting } from "../../../sys/locks.ts";
import type { Stat } from "../../../sys/stat.ts";
import type { HostFile } from "../file.ts";
import { isSettled } from "../finding/identity.ts";
import { Dropped, Known, SHORT_SECONDS } from "./known.ts";
import type { Source } from "./source.ts";
import { Watcher } from "./watcher.ts";

/** inotify says nothing of a write through a mapping, or of a hard link that is made from outside. */
const WATCHED_FILE_SECONDS = 60;

/** A write through a mapping need not even move the ctime, so data is kept only while nobody could make one. */
function isLeftAlone(file: Known, { fd }: HostFile): boolean {
  const hasWriters = isOpenForWriting(fd);
  return hasWriters === undefined ? performance.now() - file.readAt < WATCHED_FILE_SECONDS * 1000 : !hasWriters;
}

export function watched(filesystem: Filesystem, source: Source, { writebackCache }: CachingOptions): Filesystem {
  const inner = handlersOf(filesystem);
  let watcher: Watcher;

  function known(inode: number): Known {
    const file = watcher.known.get(inode);
    if (!file) throw errno("ESTALE");
    return file;
  }

  function timed(file: Known, stat: Stat): Stat {
    if (!file.isWatched(stat)) stat.attrTimeout = SHORT_SECONDS;
    else if (!file.directory && !writebackCache) stat.attrTimeout ??= WATCHED_FILE_SECONDS;
    return stat;
  }

  function told({ inode }: InodeRequest, attributes: unknown): Stat {
    const file = known(inode);
    file.told = attributes as Stat;
    file.dropped = Dropped.nothing;
    return timed(file, file.told);
  }

  function meet(stat: Stat): Known {
    const file = new Known(stat.inode, stat);
    watcher.known.set(file.inode, file);
    return file;
  }

  function startWatching(directory: Known, stat: Stat): void {
    // It may have changed just before the watch began.
    if (watcher.watch(directory))
      Object.assign(stat, unlessFailing(() => watcher.statOf(directory.inode)) ?? { attrTimeout: SHORT_SECONDS });
  }

  function enter(parent: Known, name: string, entry: unknown, isNew = false): Stat {
    const stat = entry as Stat;
    const file = watcher.known.get(stat.inode) ?? meet(stat);
    const previous = parent.directory?.children.get(name);
    if (previous && previous !== file) watcher.disown(previous);
    watcher.cache.removeMiss(parent, name);
    const isKept = parent.isWatchedDirectory && (file.directory || stat.nlink === 1);
    if (file.parent && previous !== file && (isKept || file.directory)) watcher.disown(file);
    if (isKept) {
      file.place(parent, name);
      if (file.directory && !file.isWatchedDirectory) startWatching(file, stat);
    }
    if (!isKept || (file.directory && !watcher.cache.keepsDirectoryNames)) stat.entryTimeout ??= SHORT_SECONDS;
    // A lookup's attributes may be dropped on the way, and the kernel then keeps the older ones.
    if (file.told !== stat && !isNew && file.isKeptLong) watcher.compare(file, stat);
    file.told = stat;
    file.dropped = Dropped.nothing;
    return timed(file, stat);
  }

  /** The kernel drops a directory's attributes and listing when it changes a name there. */
  function changedIn(inode: number): Known {
    const parent = known(inode);
    parent.drop(Dropped.everything);
    if (parent.directory) parent.directory.isListed = false;
    return parent;
  }

  const added = ({ parent, name }: NameRequest, entry: unknown) => enter(changedIn(parent), name, entry, true);

  /** No watch sees a file that lives on without its name. */
  function loseName(file: Known | undefined): void {
    if (file?.opens) watcher.cache.dropAttributes(file);
    file?.unplace();
  }

  const removed = ({ parent, name }: NameRequest) => loseName(changedIn(parent).directory?.children.get(name));

  function arrive(file: Known | undefined, parent: Known, name: string): void {
    watcher.cache.removeMiss(parent, name);
    file?.place(parent, name);
    file?.drop(Dropped.ctime);
    // The kernel carries long timeouts along, even those of a name that was just being taken back.
    if (!file) watcher.disownName(parent, name);
    else if (!parent.isWatchedDirectory) watcher.disown(file);
  }

  function renamed({ parent, name, newParent, newName, exchange }: RequestOf<"rename">): void {
    const [from, to] = [changedIn(parent), changedIn(newParent)];
    const moved = from.directory?.children.get(name);
    const other = to.directory?.children.get(newName);
    moved?.unplace();
    loseName(other);
    arrive(moved, to, newName);
    if (exchange) arrive(other, from, name);
  }

  function after<Request, Result, Next>(
    handler: (request: Request) => Awaitable<Result>,
    next: (request: Request, result: Result) => Next,
  ) {
    return (request: Request) => andThen(handler(request), (result) => next(request, result));
  }

  /** The kernel would keep this for good, so it is taken back as soon as it has been given. */
  const dropSoon = (file: Known) => setTimeout(() => watcher.cache.dropContent(file)).unref();

  return {
    ...filesystem,
    exclusive: true,

    init: after(inner.init, (connection) => {
      watcher = new Watcher(inner, source, connection);
    }),

    destroy() {
      watcher.close();
      return inner.destroy();
    },

    forget(request) {
      watcher.forget(request.inode);
      return inner.forget(request);
    },

    lookup(request) {
      const parent = known(request.parent);
      const entry = inner.lookup(request);
      if (entry) return enter(parent, request.name, entry);
      if (!parent.isWatchedDirectory) throw errno("ENOENT");
      const previous = parent.directory?.children.get(request.name);
      if (previous) watcher.disown(previous);
      watcher.cache.addMiss(parent, request.name);
      return undefined;
    },

    readdir(request) {
      const file = known(request.inode);
      // Changes from before the listing need not drop it.
      watcher.watches.drain();
      if (file.directory) file.directory.isListed = true;
      if (!file.isWatchedDirectory) dropSoon(file);
      return inner.readdir(request);
    },

    readdirplus: after(inner.readdirplus, ({ inode, entries }, found) => {
      const parent = known(inode);
      return found.map((entry, index) => entry && enter(parent, entries[index]?.name ?? "", entry));
    }),

    readlink(request) {
      const file = known(request.inode);
      // A link in /proc changes its target.
      if (!file.parent) dropSoon(file);
      return inner.readlink(request);
    },

    open: after(inner.open, ({ inode }, opened) => {
      const file = known(inode);
      const stat = unlessFailing(() => watcher.statOf(inode));
      const isWatched = stat !== undefined && file.isWatched(stat);
      if (stat) watcher.compare(file, stat);
      file.opens++;
      const keepCache = isWatched && stat.ctime === file.dataTime && isLeftAlone(file, opened?.handle as HostFile);
      if (!keepCache) file.readAt = performance.now();
      // A second change within one tick of the clock would leave the ctime as it is.
      file.dataTime = keepCache || (isWatched && isSettled(stat.ctime)) ? stat.ctime : undefined;
      return { handle: opened?.handle, directIo: opened?.directIo, keepCache };
    }),

    create: after(inner.create, (request, created) => {
      known(added(request, created.entry).inode).opens++;
      return created;
    }),

    tmpfile: after(inner.tmpfile, (_, created) => {
      const stat = created.entry as Stat;
      const file = meet(stat);
      file.opens++;
      timed(file, stat);
      return created;
    }),

    release(request) {
      const file = watcher.known.get(request.inode);
      if (file) file.opens--;
      return inner.release(request);
    },

    getattr: after(inner.getattr, told),
    statx: after(inner.statx, told),
    setattr: after(inner.setattr, told),
    mknod: after(inner.mknod, added),
    mkdir: after(inner.mkdir, added),
    symlink: after(inner.symlink, added),
    link: after(inner.link, added),
    unlink: after(inner.unlink, removed),
    rmdir: after(inner.rmdir, removed),
    rename: after(inner.rename, renamed),

    write: after(inner.write, ({ inode, offset, data }, count) => {
      known(inode).wrote(offset + (count ?? data.length));
      return count;
    }),
  };
}
