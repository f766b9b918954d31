import { readFileSync, readlinkSync } from "node:fs";
import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { Errno, errnoName } from "../../../../protocol/errno.ts";
import { decodeName, quote } from "../../../../protocol/names.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import { AT_FDCWD, AtFlag, openat } from "../../../sys/at.ts";
import { close } from "../../../sys/files.ts";
import { majorOf, minorOf, type Stat, statx } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { type Held, statOf } from "../attributes.ts";
import { hold, reopen } from "../names.ts";
import { FilesystemType, hostMounts, type Volume, volumeOf } from "./volumes.ts";

/** Filesystems that lie on another, of which the kernel allows two levels. */
const STACKED = /^(overlay|ecryptfs)$/;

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
export class HostRoot implements Volume {
  readonly fd: number;
  readonly stat: Stat;
  readonly type: number;
  readonly isLocal: boolean;
  readonly isGenerated: boolean;

  /** @throws Error that names the path, with a `code` such as ENOENT or ENOTDIR. */
  constructor(path: string) {
    this.fd = openRoot(path);
    try {
      this.stat = statOf(this.fd);
      ({ type: this.type, isLocal: this.isLocal, isGenerated: this.isGenerated } = volumeOf(this.fd));
    } catch (error) {
      close(this.fd);
      throw error;
    }
  }

  /** Where it is now, with a slash at the end. */
  get path(): string {
    return decodeName(readlinkSync(`/proc/self/fd/${this.fd}`, "buffer")).replace(/\/?$/, "/");
  }

  /** Whether it may hold files of a stacked filesystem. A FUSE mount is one if it has passthrough. */
  get isStacked(): boolean {
    if (this.type === FilesystemType.fuse || this.type === FilesystemType.overlay) return true;
    const { path } = this;
    const stacked = hostMounts().filter(({ type }) => STACKED.test(type));
    return stacked.some(
      ({ target }) => `${target}/`.startsWith(path) || (!this.isLocal && path.startsWith(`${target}/`)),
    );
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

  /** As `look`, with an O_PATH descriptor for the very file that the attributes are of. It gives no directory. */
  holdFile(directory: number, volume: number, name: Uint8Array): Held | undefined {
    const fd = this.look(directory, volume, name) && hold(directory, name);
    if (fd === undefined) return undefined;
    const stat = unlessFailing(() => statOf(fd));
    if (stat && typeOf(stat.mode) !== FileType.directory) return { fd, stat };
    close(fd);
    return undefined;
  }
}
