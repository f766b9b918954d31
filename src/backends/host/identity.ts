import { now, typeOf } from "../../filesystem/attributes.ts";
import { fileClock, fileHandle, majorOf, type Stat } from "../../sys/stat.ts";
import { FilesystemType, type HostRoot } from "./root.ts";

/** No filesystem rounds a time by more. */
const COARSEST_NANOSECONDS = 2_000_000_000n;

/** Whether a file that is made or changed from now on must get a later time than this. */
export function isSettled(time: bigint): boolean {
  if (time < now() - COARSEST_NANOSECONDS) return true;
  const isUnrounded = time % 100n !== 0n;
  return isUnrounded && time < fileClock();
}

/** Which host file something is. The inode number alone does not say, as it is reused at once. */
export class Identity {
  readonly volume: number;
  readonly ino: number | bigint;
  readonly type: number;
  /** The file's handle, or else its birth time, or nothing where the filesystem has neither. */
  readonly #mark: string | bigint | undefined;

  /** `stat` is that of `name` in `directory`. */
  constructor(root: HostRoot, stat: Stat, directory: number, name: Uint8Array) {
    this.volume = stat.volume;
    this.ino = stat.ino;
    this.type = typeOf(stat.mode);
    const { birthtime } = stat;
    // Filesystems without a disk include overlayfs, where a file is born again when it is copied up.
    const birthTells = birthtime !== undefined && majorOf(stat.dev) !== 0 && isSettled(birthtime);
    // FUSE's handles change whenever the kernel drops an inode from its cache.
    const handle = birthTells || root.type === FilesystemType.fuse ? undefined : fileHandle(directory, name);
    this.#mark = handle ?? (root.type === FilesystemType.overlay ? undefined : birthtime);
  }

  /** Whether `name` in `directory`, whose attributes are `stat`, is this file. */
  matches(stat: Stat, directory: number, name: Uint8Array): boolean {
    if (stat.ino !== this.ino || stat.volume !== this.volume || typeOf(stat.mode) !== this.type) return false;
    if (typeof this.#mark === "string") return this.#mark === fileHandle(directory, name);
    return this.#mark === undefined || this.#mark === stat.birthtime;
  }
}
