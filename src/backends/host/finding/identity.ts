import { now, typeOf } from "../../../filesystem/attributes.ts";
import { fileClock, fileHandle, majorOf, type Stat } from "../../../sys/stat.ts";
import type { HostRoot } from "./root.ts";
import { FilesystemType } from "./volumes.ts";

/** No filesystem rounds a time by more. */
const COARSEST_NANOSECONDS = 2_000_000_000n;

/** Whether a file that is made or changed from now on must get a later time than this. */
export function isSettled(time: bigint): boolean {
  if (time < now() - COARSEST_NANOSECONDS) return true;
  const isUnrounded = time % 100n !== 0n;
  return isUnrounded && time < fileClock();
}

/** Whether no later file with the same number can have the same time of birth. */
function birthTells(root: HostRoot, { birthtime, dev }: Stat): boolean {
  if (birthtime === undefined) return false;
  const isOnRoot = dev === root.stat.dev;
  // It counts its numbers up.
  if (isOnRoot && root.type === FilesystemType.tmpfs) return true;
  // Filesystems without a disk include overlayfs, where a file is born again when it is copied up.
  return (majorOf(dev) !== 0 || (isOnRoot && root.type === FilesystemType.btrfs)) && isSettled(birthtime);
}

/** Which host file something is. The inode number alone does not say, as it is reused at once. */
export class Identity {
  readonly volume: number;
  readonly ino: number | bigint;
  readonly type: number;
  readonly #root: HostRoot;
  /** The file's handle, or else its birth time, or nothing where the filesystem has neither. */
  #mark: string | bigint | undefined;

  /** `stat` is that of `name` in `directory`. */
  constructor(root: HostRoot, stat: Stat, directory: number, name: Uint8Array) {
    this.volume = stat.volume;
    this.ino = stat.ino;
    this.type = typeOf(stat.mode);
    this.#root = root;
    // FUSE's handles change whenever the kernel drops an inode from its cache.
    const handle =
      birthTells(root, stat) || root.type === FilesystemType.fuse ? undefined : fileHandle(directory, name);
    this.#mark = handle ?? (root.type === FilesystemType.overlay ? undefined : stat.birthtime);
  }

  /** Whether `name` in `directory`, whose attributes are `stat`, is this file. */
  matches(stat: Stat, directory: number, name: Uint8Array): boolean {
    if (stat.ino !== this.ino || stat.volume !== this.volume || typeOf(stat.mode) !== this.type) return false;
    if (typeof this.#mark !== "string") return this.#mark === undefined || this.#mark === stat.birthtime;
    // This comes first: the handle must show that the file still lived after its birth time had settled.
    const hasSettled = birthTells(this.#root, stat);
    if (this.#mark !== fileHandle(directory, name)) return false;
    if (hasSettled) this.#mark = stat.birthtime;
    return true;
  }
}
