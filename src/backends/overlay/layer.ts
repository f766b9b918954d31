import { OpenFlag } from "../../../protocol/open-flags.ts";
import { type DirectoryEntry, FileType, typeOf } from "../../filesystem/attributes.ts";
import { leadsNowhere, openBeneath } from "../../sys/at.ts";
import { duplicate } from "../../sys/descriptors.ts";
import { close, closing } from "../../sys/files.ts";
import type { Stat } from "../../sys/stat.ts";
import { cString } from "../../sys/strings.ts";
import { statOf } from "../host/attributes.ts";
import { HostFile } from "../host/file.ts";
import { listDirectory } from "../host/listing.ts";
import { hold, hostName } from "../host/names.ts";
import type { HostRoot } from "../host/root.ts";

/** A descriptor, perhaps an O_PATH one, and the attributes that its file had when it was opened. */
export interface Held {
  readonly fd: number;
  readonly stat: Stat;
}

export type Ino = number | bigint;

const TAG_SHIFT = 48n;
/** Tags below this stand for layers, and the others for filesystems mounted inside them. */
const FIRST_MOUNT_TAG = 1024;
const MOUNT_TAGS = 64_000;

export const isDirectory = ({ mode }: { readonly mode?: number | undefined }) =>
  typeOf(mode ?? 0) === FileType.directory;

export const joinPath = (directory: string, name: string) => (directory === "" ? name : `${directory}/${name}`);

/** Opens a file or directory to read, leaving its atime alone where this user may. */
export function openToRead(held: number): number {
  return HostFile.open(held, OpenFlag.O_RDONLY | OpenFlag.O_NOATIME).fd;
}

export function entriesOf(directory: number): DirectoryEntry[] {
  return closing(openToRead(directory), (fd) => [...listDirectory(fd)]);
}

/** One directory tree of the stack. A path in it is relative, and "" is its root. */
export class Layer {
  readonly root: HostRoot;
  readonly isUpper: boolean;
  readonly #tag: number;

  /** `tag` goes into the top bits of its files' inode numbers, to tell them from other layers'. */
  constructor(root: HostRoot, isUpper: boolean, tag: number) {
    this.root = root;
    this.isUpper = isUpper;
    this.#tag = tag;
  }

  /** Follows no symlink. Returns undefined if the path leads nowhere. */
  open(path: string): Held | undefined {
    let fd: number | undefined = path === "" ? duplicate(this.root.fd) : openBeneath(this.root.fd, cString(path));
    if (leadsNowhere(fd)) return undefined;
    // A mount on the way, a path over 4095 bytes, or no openat2. Any other error comes up again.
    if (fd < 0) fd = this.#openInSteps(path);
    if (fd === undefined) return undefined;
    try {
      return { fd, stat: statOf(fd) };
    } catch (error) {
      close(fd);
      throw error;
    }
  }

  /** Lends `use` what is at a path, if anything is. */
  at<Result>(path: string, use: (held: Held) => Result): Result | undefined {
    const held = this.open(path);
    return held && closing(held.fd, () => use(held));
  }

  /** The inode number to show for one of this layer's files. */
  number({ dev, ino }: { readonly dev: number; readonly ino: Ino }): Ino {
    const tag = dev === this.root.stat.dev ? this.#tag : FIRST_MOUNT_TAG + ((dev * 509 + this.#tag) % MOUNT_TAGS);
    if (tag === 0) return ino;
    const tagged = BigInt(ino) ^ (BigInt(tag) << TAG_SHIFT);
    return tagged <= Number.MAX_SAFE_INTEGER ? Number(tagged) : tagged;
  }

  #openInSteps(path: string): number | undefined {
    let fd: number | undefined = duplicate(this.root.fd);
    let stat: Stat | undefined = this.root.stat;
    for (const name of path.split("/")) {
      fd = closing(fd, (directory): number | undefined => {
        stat = stat && isDirectory(stat) ? this.root.look(directory, stat.volume, hostName(name)) : undefined;
        return stat && hold(directory, hostName(name));
      });
      if (fd === undefined) return undefined;
    }
    return fd;
  }
}
