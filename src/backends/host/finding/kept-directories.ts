// Finding a directory anew for each request costs more than most requests do. But a descriptor would follow its
// directory out of the source, so one is kept only while inotify watches every directory above it. The kernel queues
// the event before a rename returns, and each loan looks at that queue first.
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { unlessFailing } from "../../../filesystem/errors.ts";
import { openBeneath } from "../../../sys/at.ts";
import { close } from "../../../sys/files.ts";
import { Change, Inotify, watchesAllowed } from "../../../sys/inotify.ts";
import { MountChanges } from "../../../sys/mounts/changes.ts";
import { descriptorLimit } from "../../../sys/process/lifetime.ts";
import type { Stat } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { statOf } from "../attributes.ts";
import type { HostRoot } from "./root.ts";

const MOST_KEPT = 512;
const SHARE_OF_DESCRIPTORS = 1 / 8;
const SHARE_OF_WATCHES = 1 / 64;
const KEPT_MILLISECONDS = 1000;
const LONGEST_PATH = 1024;
const DEPARTURES = Change.DELETE | Change.MOVED_FROM | Change.MOVED_TO;

/** A descriptor to use for one synchronous step, and then to give back. */
export interface Loan {
  readonly fd: number;
  /** It says which file this is. The rest may be out of date. */
  readonly stat: Stat;
  end(): void;
}

/** Lends `use` a loan's descriptor, and ends the loan. */
export function during<Result>(loan: Loan, use: (fd: number) => Result): Result {
  try {
    return use(loan.fd);
  } finally {
    loan.end();
  }
}

class Kept implements Loan {
  readonly fd: number;
  readonly stat: Stat;
  readonly children = new Map<string, Kept>();
  /** It has one while it has children. */
  watch: number | undefined;
  /** Being kept counts as one. A root has one more, as its descriptor is not ours to close. */
  users: number;

  constructor(fd: number, stat: Stat, users: number) {
    this.fd = fd;
    this.stat = stat;
    this.users = users;
  }

  end(): void {
    if (--this.users === 0) close(this.fd);
  }
}

class KeptDirectories {
  readonly roots = new Map<HostRoot, Kept>();
  readonly #inotify = Inotify.open();
  readonly #changes = new MountChanges(this.#inotify?.fd);
  readonly #watched = new Map<number, Kept>();
  readonly #capacity = Math.floor(
    Math.min(MOST_KEPT, descriptorLimit() * SHARE_OF_DESCRIPTORS, watchesAllowed() * SHARE_OF_WATCHES),
  );
  #count = 0;
  #expiry: NodeJS.Timeout | undefined;

  lend(root: HostRoot, path: string): Loan | undefined {
    if (this.#count >= this.#capacity || this.#changes.take()) this.dropAll();
    else if (this.#changes.isReadable) this.#inotify?.drain(this.#departed, Change.IS_DIRECTORY | Change.OVERFLOW);
    let kept: Kept | undefined = this.roots.get(root);
    if (!kept) {
      kept = new Kept(root.fd, root.stat, 2);
      this.roots.set(root, kept);
    }
    for (let at = 0; kept && at < path.length; ) {
      const slash = path.indexOf("/", at);
      const name = slash < 0 ? path.slice(at) : path.slice(at, slash);
      kept = kept.children.get(name) ?? this.#open(kept, name);
      at += name.length + 1;
    }
    if (kept) kept.users++;
    return kept;
  }

  dropAll(): void {
    clearTimeout(this.#expiry);
    this.#expiry = undefined;
    for (const root of this.roots.values()) this.#dropBelow(root);
  }

  close(): void {
    this.#changes.close();
    this.#inotify?.close();
  }

  #open(parent: Kept, name: string): Kept | undefined {
    if (this.#count >= this.#capacity || !this.#watch(parent)) return undefined;
    const fd = openBeneath(parent.fd, cString(name));
    if (fd < 0) return undefined;
    const stat = unlessFailing(() => statOf(fd));
    if (!stat || typeOf(stat.mode) !== FileType.directory) {
      close(fd);
      return undefined;
    }
    const kept = new Kept(fd, stat, 1);
    parent.children.set(name, kept);
    this.#count++;
    return kept;
  }

  #watch(kept: Kept): boolean {
    if (kept.watch !== undefined) return true;
    const watch = this.#inotify?.add(kept.fd, DEPARTURES) ?? -1;
    // A directory that lies in two sources has one watch.
    if (watch < 0 || this.#watched.has(watch)) return false;
    kept.watch = watch;
    this.#watched.set(watch, kept);
    this.#expiry ??= setTimeout(() => this.dropAll(), KEPT_MILLISECONDS).unref();
    return true;
  }

  readonly #departed = (watch: number, mask: number, name: string): void => {
    const parent = this.#watched.get(watch);
    if (mask & Change.OVERFLOW) this.dropAll();
    else if (parent) this.#drop(parent, name);
  };

  #drop(parent: Kept, name: string): void {
    const kept = parent.children.get(name);
    if (!kept) return;
    parent.children.delete(name);
    this.#dropBelow(kept);
    this.#count--;
    kept.end();
  }

  #dropBelow(kept: Kept): void {
    for (const name of kept.children.keys()) this.#drop(kept, name);
    if (kept.watch === undefined) return;
    this.#watched.delete(kept.watch);
    this.#inotify?.remove(kept.watch);
    kept.watch = undefined;
  }
}

/** One for all of a thread's mounts, so that the bounds hold however many there are. */
let directories: KeptDirectories | undefined;

/** The directory at a path that crosses no symlink and no mount. Undefined if it must be found the long way. */
export function borrowDirectory(root: HostRoot, path: string): Loan | undefined {
  if (path === "") return { fd: root.fd, stat: root.stat, end() {} };
  if (!root.isLocal || path.length > LONGEST_PATH) return undefined;
  directories ??= unlessFailing(() => new KeptDirectories());
  return directories?.lend(root, path);
}

/** Call before closing a root. */
export function forgetDirectories(root: HostRoot): void {
  directories?.dropAll();
  directories?.roots.delete(root);
  if (directories?.roots.size !== 0) return;
  directories.close();
  directories = undefined;
}
