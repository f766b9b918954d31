import { readFileSync } from "node:fs";
import { Errno, errnoName } from "../../../protocol/errno.ts";
import { quote } from "../../../protocol/names.ts";
import { OpenFlag } from "../../../protocol/open-flags.ts";
import { errno } from "../../filesystem/errors.ts";
import { AT_FDCWD, AtFlag, openat } from "../../sys/at.ts";
import { close } from "../../sys/files.ts";
import { fstatfs, majorOf, minorOf, type Stat, statx } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "./attributes.ts";
import { reopen } from "./names.ts";

export const FilesystemType = { fuse: 0x65735546, overlay: 0x794c7630 } as const;

/** Filesystems whose cached attributes are always current, and on which close(2) does nothing. */
const LOCAL_TYPES: readonly number[] = Object.values({
  ext4: 0xef53,
  xfs: 0x58465342,
  btrfs: 0x9123683e,
  f2fs: 0xf2f52010,
  zfs: 0x2fc12fc1,
  bcachefs: 0xca451a4e,
  tmpfs: 0x01021994,
  ramfs: 0x858458f6,
  squashfs: 0x73717368,
  erofs: 0xe0f5e1e2,
  overlay: FilesystemType.overlay,
});

const REASONS: Readonly<Record<number, string>> = {
  [Errno.ENOENT]: "does not exist",
  [Errno.ENOTDIR]: "is not a directory",
  [Errno.EACCES]: "is closed to this user",
};

function openRoot(path: string): number {
  const fd = openat(AT_FDCWD, cString(path), OpenFlag.O_PATH | OpenFlag.O_DIRECTORY);
  if (fd < 0) {
    const code = errnoName(-fd) ?? "EIO";
    const reason = REASONS[-fd] ?? `cannot be opened (${code})`;
    throw Object.assign(new Error(`The source directory ${quote(path)} ${reason}.`), { code });
  }
  const again = reopen(fd, OpenFlag.O_PATH);
  close(fd);
  if (again < 0) throw new Error(`Serving ${quote(path)} needs /proc/self/fd (${errnoName(-again)}). Mount /proc.`);
  return again;
}

/** Reads the mount table, because statfs(2) would ask the filesystem. */
function isFuse(dev: number): boolean {
  if (majorOf(dev) !== 0) return false;
  const line = new RegExp(`^\\d+ \\d+ 0:${minorOf(dev)} .* - fuse[ .]`, "m");
  return line.test(readFileSync("/proc/self/mountinfo", "latin1"));
}

/** A host directory to serve. It is held open, so a mount on top of it does not hide it. */
export class HostRoot {
  readonly fd: number;
  readonly stat: Stat;
  /** The magic number of its filesystem. */
  readonly type: number;
  readonly isLocal: boolean;

  /** @throws Error that names the path, with a `code` such as ENOENT or ENOTDIR. */
  constructor(path: string) {
    this.fd = openRoot(path);
    try {
      this.stat = statOf(this.fd);
      this.type = fstatfs(this.fd).type;
    } catch (error) {
      close(this.fd);
      throw error;
    }
    this.isLocal = LOCAL_TYPES.includes(this.type);
  }

  /**
   * The attributes of a name in a directory that lies on `volume`, or undefined if there is none.
   * @throws EDEADLK for a FUSE mount, which this very thread may be serving.
   */
  look(directory: number, volume: number, name: Uint8Array): Stat | undefined {
    const cached = statx(directory, name, AtFlag.STATX_DONT_SYNC);
    if (!cached) return undefined;
    if (cached.dev === this.stat.dev) {
      if (this.isLocal) return cached;
    } else if (cached.volume !== volume && isFuse(cached.dev)) {
      throw errno("EDEADLK", "a FUSE mount inside the source is not entered");
    }
    return statx(directory, name);
  }
}
