import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno } from "../../../../protocol/errno.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import { AtFlag, mkdirat, openat, unlinkat } from "../../../sys/at.ts";
import { check } from "../../../sys/descriptors.ts";
import { close, closing } from "../../../sys/files.ts";
import { chmod, getxattr, removexattr, setTimes } from "../../../sys/metadata.ts";
import { statx } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { statOf } from "../../host/attributes.ts";
import { DEFAULT_ACL } from "../../host/creating.ts";
import { hostName } from "../../host/names.ts";
import { isFullRoot } from "../../host/unmapped/ids.ts";
import { Journal, type Undo } from "./journal.ts";
import { entriesOf, isDirectory, joinPath, type Layer } from "./layer.ts";
import { hasWhiteout, hiddenBy, isMarker, isWhiteoutDevice, makeOpaque, removeWhiteout } from "./markers.ts";

/** Exists from the start of a mount to its clean end. */
const JOURNAL = cString(".wh..wh..undo");
const STAGING = cString(".wh..wh..work");
const STAGING_NAME = /^\d+$/;
const OWNER_ACCESS = 0o700;
const DIRECTORY = OpenFlag.O_PATH | OpenFlag.O_DIRECTORY | OpenFlag.O_NOFOLLOW;

/** Whether the layer is mounted, or its server was killed. */
export const hasJournal = ({ root }: Layer) => statx(root.fd, JOURNAL) !== undefined;

/** Runs `change` on a directory, whatever its mode, and then puts back the mode and times. */
export function preserving<Result>(fd: number, change: () => Result, { mode, atime, mtime } = statOf(fd)): Result {
  const shutOut = (mode & OWNER_ACCESS) !== OWNER_ACCESS && !isFullRoot();
  const openedUp = shutOut && chmod(fd, (mode & 0o7777) | OWNER_ACCESS) === 0;
  try {
    return change();
  } finally {
    if (openedUp) chmod(fd, mode & 0o7777);
    setTimes(fd, atime, mtime);
  }
}

/** Removes a file or an empty directory, if it is there. */
export function removeEntry(directory: number, name: Uint8Array): void {
  let result = unlinkat(directory, name, 0);
  if (result === -Errno.EISDIR) result = unlinkat(directory, name, AtFlag.REMOVEDIR);
  if (result !== -Errno.ENOENT) check(result, "unlink");
}

function removeStaging(parent: number): void {
  const fd = openat(parent, STAGING, DIRECTORY);
  if (fd >= 0) {
    closing(fd, () => {
      // Whoever can write the parent could have given this name to a directory that they may not empty.
      for (const { name } of entriesOf(fd)) if (STAGING_NAME.test(name)) removeEntry(fd, hostName(name));
    });
  }
  removeEntry(parent, STAGING);
}

/** The layer that takes the changes. Its caller holds the lock that keeps other mounts out. */
export class Upper {
  readonly layer: Layer;
  readonly keepsAcls: boolean;
  readonly #work: number;
  #openJournal: Journal | undefined;
  #staging: number | undefined;
  #copies = 0;

  /**
   * Clears up after a process that died, and fails if it cannot write. It leaves nothing of its own until `begin`, as
   * the mount may yet fail. `work` is the directory to hold the staging one.
   */
  constructor(layer: Layer, work: number) {
    const wasKilled = hasJournal(layer);
    this.layer = layer;
    this.keepsAcls = getxattr(layer.root.fd, DEFAULT_ACL, DEFAULT_ACL, 0) !== -Errno.EOPNOTSUPP;
    this.#work = work;
    try {
      this.#undoLeftover();
      this.#journal.clear();
      if (wasKilled) this.#settleAll();
      this.begin();
    } finally {
      this.close();
    }
  }

  /** The directory in which copies are made, out of sight. */
  get staging(): number {
    return this.#staging ?? this.begin();
  }

  /** Makes the journal and the staging directory, and returns the latter. */
  begin(): number {
    const { layer } = this;
    const root = layer.root.fd;
    this.#staging ??= this.quietly("", root, () => {
      removeStaging(root);
      removeStaging(this.#work);
      check(mkdirat(this.#work, STAGING, OWNER_ACCESS), "mkdir");
      const fd = check(openat(this.#work, STAGING, DIRECTORY), "open");
      if (isFullRoot() && layer.root.isLocal && statOf(fd).uid !== 0) {
        close(fd);
        throw errno("EBUSY", "another user has swapped the staging directory");
      }
      // Copies must inherit nothing from here.
      removexattr(fd, DEFAULT_ACL);
      chmod(fd, OWNER_ACCESS);
      return fd;
    });
    return this.#staging;
  }

  newStagingName(): Buffer {
    return cString(`${++this.#copies}`);
  }

  /** Makes a change that must not show in the directory at `path`, open as `fd`, even if the process is killed. */
  quietly<Result>(path: string, fd: number, change: () => Result): Result {
    const stat = statOf(fd);
    const undo = { path, mode: stat.mode & 0o7777, atime: `${stat.atime}`, mtime: `${stat.mtime}` };
    return this.#journal.during([undo], () => preserving(fd, change, stat));
  }

  /** As `quietly`, for a directory that is not open yet. */
  quietlyAt(path: string, change: (fd: number) => void): void {
    const held = this.layer.open(path);
    if (!held) throw errno("ESTALE");
    closing(held.fd, (fd) => {
      if (!isDirectory(held.stat)) throw errno("ESTALE");
      this.quietly(path, fd, () => change(fd));
    });
  }

  /** Runs `add`, which makes each of the `names`. If it fails or the process dies, none of them stays. */
  allOrNone(names: readonly { readonly path: string; readonly remove: string }[], add: () => void): void {
    this.#journal.during(names, () => {
      try {
        add();
      } catch (error) {
        for (const name of names) this.#undo(name);
        throw error;
      }
    });
    // After a power cut, these lines must not come back and remove a file that has been written since.
    this.#journal.sync();
  }

  /**
   * Where a name has both a file and a whiteout, says the same without the whiteout, as other programs expect. Returns
   * whether it had both.
   */
  settle(path: string, directory: number, name: string): boolean {
    const stat = hasWhiteout(directory, name) ? statx(directory, hostName(name)) : undefined;
    if (!stat || isWhiteoutDevice(stat)) return false;
    if (isDirectory(stat)) this.quietlyAt(joinPath(path, name), makeOpaque);
    this.quietly(path, directory, () => removeWhiteout(directory, name));
    return true;
  }

  close(): void {
    const root = this.layer.root.fd;
    const journal = this.#openJournal;
    if (!journal) return;
    try {
      this.quietly("", root, () => removeStaging(this.#work));
      preserving(root, () => removeEntry(root, JOURNAL));
    } finally {
      if (this.#staging !== undefined) close(this.#staging);
      close(journal.fd);
      this.#staging = undefined;
      this.#openJournal = undefined;
    }
  }

  get #journal(): Journal {
    this.#openJournal ??= this.#newJournal(OpenFlag.O_EXCL);
    return this.#openJournal;
  }

  #newJournal(moreFlags: number): Journal {
    const root = this.layer.root.fd;
    const flags = OpenFlag.O_RDWR | OpenFlag.O_CREAT | OpenFlag.O_NOFOLLOW | OpenFlag.O_NONBLOCK | moreFlags;
    return new Journal(preserving(root, () => check(openat(root, JOURNAL, flags, 0o600), "open")));
  }

  /**
   * Anybody who can write the upper directory itself can leave a journal. That of another user counts only for that
   * user's directories, and gives way to a new one.
   */
  #undoLeftover(): void {
    const root = this.layer.root.fd;
    const journal = this.#newJournal(0);
    const { uid, nlink } = statOf(journal.fd);
    const isOurs = !isFullRoot() || !this.layer.root.isLocal || (uid === 0 && nlink === 1);
    if (isOurs) {
      this.#openJournal = journal;
    } else {
      close(journal.fd);
      preserving(root, () => removeEntry(root, JOURNAL));
    }
    const ownerOf = ({ path }: Undo) => unlessFailing(() => this.layer.at(path, ({ stat }) => stat.uid));
    for (const undo of journal.leftover) if (isOurs || (nlink === 1 && ownerOf(undo) === uid)) this.#undo(undo);
  }

  #undo(undo: Undo): void {
    unlessFailing(() =>
      this.layer.at(undo.path, ({ fd, stat }) => {
        if (!isDirectory(stat)) return;
        if ("remove" in undo) {
          this.quietly(undo.path, fd, () => unlinkat(fd, hostName(undo.remove), 0));
        } else {
          chmod(fd, undo.mode);
          setTimes(fd, BigInt(undo.atime), BigInt(undo.mtime));
        }
      }),
    );
  }

  /** A directory that cannot be read is passed over: what is left in it does not show. */
  #settleAll(): void {
    const paths = [""];
    for (const path of paths) {
      unlessFailing(() =>
        this.layer.at(path, ({ fd }) => {
          for (const { name, mode } of entriesOf(fd)) {
            if (!isMarker(name)) {
              if (!mode || isDirectory({ mode })) paths.push(joinPath(path, name));
            } else if (!isMarker(hiddenBy(name))) {
              unlessFailing(() => this.settle(path, fd, hiddenBy(name)));
            }
          }
        }),
      );
    }
  }
}
