import { OpenFlag } from "../../../../protocol/call-flags.ts";
import { type DirectoryEntry, FileType, typeOf } from "../../../filesystem/attributes.ts";
import { leadsNowhere, NO_NAME, openBeneath } from "../../../sys/at.ts";
import { duplicate } from "../../../sys/descriptors.ts";
import { close, closing } from "../../../sys/files.ts";
import type { Stat } from "../../../sys/stat.ts";
import { cString } from "../../../sys/strings.ts";
import { type Held, statOf } from "../../host/attributes.ts";
import { HostFile, hostFlags } from "../../host/file.ts";
import { borrowDirectory, type Loan } from "../../host/finding/kept-directories.ts";
import type { Ino, InodeNumbers } from "../../host/finding/numbers.ts";
import type { HostRoot } from "../../host/finding/root.ts";
import { listDirectory } from "../../host/listing.ts";
import { hold, hostName } from "../../host/names.ts";
import { openDespiteMode, searchDespiteMode } from "../deputy/own-files.ts";

/** More than there can be layers. */
const TAGS = 512;

export const isDirectory = ({ mode }: { readonly mode?: number | undefined }) =>
  typeOf(mode ?? 0) === FileType.directory;

export const joinPath = (directory: string, name: string) => (directory === "" ? name : `${directory}/${name}`);

/** Opens the file behind a descriptor, given a caller's flags. */
function openFile(held: number, flags: number): number {
  return openDespiteMode(
    held,
    hostFlags(flags),
    () => HostFile.open(held, flags).fd,
    (fd) => fd,
  );
}

/** Opens a file or directory to read, leaving its atime alone where this user may. */
export const openToRead = (held: number) => openFile(held, OpenFlag.O_RDONLY | OpenFlag.O_NOATIME);

export function entriesOf(directory: number, flags = OpenFlag.O_NOATIME): DirectoryEntry[] {
  return closing(openFile(directory, flags), (fd) => [...listDirectory(fd)]);
}

/** One directory tree of the stack. A path in it is relative, and "" is its root. */
export class Layer {
  readonly root: HostRoot;
  readonly isUpper: boolean;
  readonly #tag: number;
  readonly #numbers: InodeNumbers;

  /** `numbers` keeps apart the files of layers with different tags. Those of tag 0 keep the host's numbers. */
  constructor(root: HostRoot, isUpper: boolean, tag: number, numbers: InodeNumbers) {
    this.root = root;
    this.isUpper = isUpper;
    this.#tag = tag;
    this.#numbers = numbers;
    // The layers get their ranges first, so that those are the same in every mount.
    numbers.shown(tag, 1);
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

  /** As `open`, for a directory whose attributes need not be current. */
  borrow(path: string): Loan | undefined {
    const loan = borrowDirectory(this.root, path);
    if (loan) return loan;
    const held = this.open(path);
    return held && { fd: held.fd, stat: held.stat, end: () => close(held.fd) };
  }

  /** Lends `use` what is at a path, if anything is. */
  at<Result>(path: string, use: (held: Held) => Result): Result | undefined {
    const held = this.open(path);
    return held && closing(held.fd, () => use(held));
  }

  /** The attributes of a name in one of its directories. */
  look({ fd, stat: { volume } }: Held, name: string): Stat | undefined {
    const direct = () => this.root.look(fd, volume, hostName(name));
    return searchDespiteMode(fd, name, direct, (found) => closing(found, () => this.root.look(found, volume, NO_NAME)));
  }

  /** The inode number to show for one of this layer's files. */
  number({ dev, ino }: { readonly dev: number; readonly ino: Ino }): Ino {
    return this.#numbers.shown(dev === this.root.stat.dev ? this.#tag : (dev + 1) * TAGS + this.#tag, ino);
  }

  #openInSteps(path: string): number | undefined {
    let fd: number | undefined = duplicate(this.root.fd);
    let stat: Stat | undefined = this.root.stat;
    for (const name of path.split("/")) {
      fd = closing(fd, (directory): number | undefined => {
        if (!stat || !isDirectory(stat)) return undefined;
        const { volume } = stat;
        const holdAt = (from: number, bytes: Buffer) => {
          stat = this.root.look(from, volume, bytes);
          return stat && (bytes === NO_NAME ? duplicate(from) : hold(from, bytes));
        };
        const direct = () => holdAt(directory, hostName(name));
        return searchDespiteMode(directory, name, direct, (found) => closing(found, () => holdAt(found, NO_NAME)));
      });
      if (fd === undefined) return undefined;
    }
    return fd;
  }
}
