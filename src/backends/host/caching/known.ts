// What the kernel has been told, and may keep until it hears otherwise.
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import type { Stat } from "../../../sys/stat.ts";

/** How much of a file's attributes the kernel has dropped by itself, after a change through the mount. */
export const Dropped = { nothing: 0, ctime: 1, times: 2, everything: 3 } as const;

/** The timeout of what no watch sees. */
export const SHORT_SECONDS = 1;

export class Known {
  readonly inode: number;
  told: Stat;
  dropped: number = Dropped.nothing;
  /** The one name that the kernel may keep for it. */
  parent: Known | undefined = undefined;
  name = "";
  /** The file's ctime when the data that the kernel has was read. */
  dataTime: bigint | undefined = undefined;
  /** When the kernel last dropped that data. */
  readAt = 0;
  opens = 0;
  isForgotten = false;
  readonly directory: KnownDirectory | undefined;

  constructor(inode: number, told: Stat) {
    this.inode = inode;
    this.told = told;
    this.directory = typeOf(told.mode) === FileType.directory ? new KnownDirectory() : undefined;
  }

  get isWatchedDirectory(): boolean {
    return this.directory !== undefined && this.directory.watches.length > 0;
  }

  /** Attributes that were given a short timeout need no taking back. */
  get isKeptLong(): boolean {
    return this.told.attrTimeout !== SHORT_SECONDS;
  }

  /** Whether a watch sees every change to it. One through another hard link, or another mount, is seen only there. */
  isWatched({ nlink, volume }: Stat): boolean {
    if (this.directory) return this.isWatchedDirectory;
    return nlink === 1 && (this.parent?.directory?.volumes.includes(volume) ?? false);
  }

  /** Whether the kernel may keep something that is no longer so. Only the ctime tells of a changed ACL. */
  isOutdatedBy(stat: Stat, aclMayDiffer: boolean): boolean {
    const { told, dropped } = this;
    if (dropped === Dropped.everything) return false;
    if (stat.mode !== told.mode || stat.uid !== told.uid || stat.gid !== told.gid) return true;
    if (stat.nlink !== told.nlink || stat.size !== told.size) return true;
    if (dropped < Dropped.times && stat.mtime !== told.mtime) return true;
    return (dropped === Dropped.nothing || aclMayDiffer) && stat.ctime !== told.ctime;
  }

  /** The kernel has written up to `end`, and goes by that size without asking. */
  wrote(end: number): void {
    this.drop(Dropped.times);
    if (end > this.told.size) this.told.size = end;
  }

  drop(dropped: number): void {
    if (dropped > this.dropped) this.dropped = dropped;
  }

  place(parent: Known, name: string): void {
    const { directory } = parent;
    if (!directory || (this.parent === parent && this.name === name)) return;
    this.unplace();
    directory.children.get(name)?.unplace();
    directory.children.set(name, this);
    this.parent = parent;
    this.name = name;
  }

  unplace(): void {
    this.parent?.directory?.children.delete(this.name);
    this.parent = undefined;
  }
}

class KnownDirectory {
  readonly children = new Map<string, Known>();
  /** The names that the kernel knows to be missing. */
  misses: Set<string> | undefined = undefined;
  /** One for each host directory that it is made of, or none. */
  watches: readonly number[] = [];
  /** Those of the watched directories. */
  volumes: readonly number[] = [];
  isListed = false;
}
