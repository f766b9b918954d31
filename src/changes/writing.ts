// Makes files in the directory after the pattern of upper ones.

import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { statOf } from "../backends/host/attributes.ts";
import { addLink, hostName, readTarget, reopen } from "../backends/host/names.ts";
import { copyAttributes } from "../backends/overlay/copy-up/attributes.ts";
import { copyContent } from "../backends/overlay/copy-up/content.ts";
import { isDirectory } from "../backends/overlay/layers/layer.ts";
import { typeOf } from "../filesystem/attributes.ts";
import { errno, errnoOf } from "../filesystem/errors.ts";
import { mkdirat, mknodat, openat, symlinkat } from "../sys/at.ts";
import { check } from "../sys/descriptors.ts";
import { chmod, removexattr, setTimes } from "../sys/metadata.ts";
import type { Stat } from "../sys/stat.ts";
import { cString } from "../sys/strings.ts";
import type { Item } from "./compare/index.ts";
import type { Sides } from "./directories.ts";
import {
  closingAfter,
  holding,
  isFile,
  isSymlink,
  nameOf,
  openContent,
  ownXattrs,
  parentOf,
  permissionsOf,
} from "./files.ts";
import { OWNER_ACCESS } from "./remove-tree.ts";
import type { Work } from "./work.ts";

const READ_WRITE = 0o600;
const SECTOR = 512;
/** Up to this size, a file is copied too quickly to tell how far it has got. */
const SMALL = 2 ** 20;
/** The overlay's one filesystem allowed the link, where the directory's do not. */
const NO_LINK: readonly (number | undefined)[] = [Errno.EXDEV, Errno.EMLINK, Errno.EPERM];

/** An item for which the upper directory has a file. */
export type Wanted = Item & { readonly wanted: Stat };

export class Writer {
  readonly #sides: Sides;
  readonly #work: Work;
  readonly #caller = { uid: 0, gid: 0, pid: process.pid, signal: new AbortController().signal };

  constructor(sides: Sides, work: Work) {
    this.#sides = sides;
    this.#work = work;
  }

  /** Makes the item's file at `path`, which must be free. A directory is left open, and without its attributes. */
  async make(item: Wanted, path: string): Promise<void> {
    const { upper, onto } = this.#sides;
    const { wanted, links } = item;
    const name = hostName(nameOf(path));
    const inParent = (call: (directory: number) => number) => check(holding(onto, parentOf(path), call), "create");
    if (links?.path !== undefined && this.#link(links.path, path)) return;
    if (links) links.path = path;
    if (isFile(wanted)) {
      const flags = OpenFlag.O_WRONLY | OpenFlag.O_CREAT | OpenFlag.O_EXCL;
      return closingAfter(
        inParent((directory) => openat(directory, name, flags, READ_WRITE)),
        (fd) => this.#fill(item, fd),
      );
    }
    if (isDirectory(wanted)) {
      inParent((directory) => mkdirat(directory, name, OWNER_ACCESS));
      // A umask or a default ACL can have taken some of that.
      holding(onto, path, (fd, { mode }) => (mode & OWNER_ACCESS) === OWNER_ACCESS || chmod(fd, OWNER_ACCESS));
      return;
    }
    if (isSymlink(wanted)) inParent((at) => symlinkat(cString(holding(upper, item.path, readTarget)), at, name));
    else inParent((directory) => mknodat(directory, name, typeOf(wanted.mode) | READ_WRITE, wanted.rdev));
    this.setAttributes(item, path);
  }

  /** Changes a regular file where it is. */
  async rewrite(item: Wanted): Promise<void> {
    if (item.kind !== "modified") return this.setAttributes(item, item.path);
    const fd = holding(this.#sides.onto, item.path, (held, stat) => {
      if (!isFile(stat)) throw errno("ESTALE");
      if (!item.isForeign) chmod(held, permissionsOf(stat) | READ_WRITE);
      return check(reopen(held, OpenFlag.O_WRONLY | OpenFlag.O_TRUNC), "open");
    });
    await closingAfter(fd, () => this.#fill(item, fd));
  }

  setAttributes(item: Wanted, path: string): void {
    const { upper, onto } = this.#sides;
    holding(upper, item.path, (from) => holding(onto, path, (to) => takeAttributes(from, to, item.wanted)));
  }

  setTimes({ path, wanted, isForeign }: Wanted): void {
    holding(this.#sides.onto, path, (fd) => {
      const result = setTimes(fd, wanted.atime, wanted.mtime);
      // Whoever may write another user's file may only make its time now.
      if (!isForeign) check(result, "utimensat");
      else if (result < 0 && isFile(wanted)) setTimes(fd, "now", "now");
    });
  }

  #link(existing: string, path: string): boolean {
    const { onto } = this.#sides;
    try {
      holding(onto, existing, (fd) => holding(onto, parentOf(path), (at) => addLink(fd, at, hostName(nameOf(path)))));
      return true;
    } catch (error) {
      if (NO_LINK.includes(errnoOf(error))) return false;
      throw error;
    }
  }

  #fill({ path, wanted, isForeign, action }: Wanted, to: number): Promise<void> {
    let told = 0;
    const tell = (bytes: number) => {
      this.#work.report(bytes - told);
      told = bytes;
    };
    const copied = () => (wanted.size > SMALL ? Math.min(statOf(to).blocks * SECTOR, wanted.size) : 0);
    return closingAfter(openContent(this.#sides.upper, path), async (from) => {
      if (wanted.size > 0) await copyContent(from, to, wanted.size, this.#caller, () => tell(copied()));
      tell(wanted.size);
      if (!isForeign || action === "make") takeAttributes(from, to, wanted);
    });
  }
}

/** Gives `to` the xattrs of `from` and no others, and the owner, mode and times in `stat`. */
export function takeAttributes(from: number, to: number, stat: Stat, note = (_hasOwner: boolean) => {}): void {
  const names = ownXattrs(from);
  const surplus = ownXattrs(to).filter((name) => !names.includes(name));
  // Changing an xattr takes the right to write.
  if (names.length + surplus.length > 0 && !isSymlink(stat)) chmod(to, permissionsOf(statOf(to)) | READ_WRITE);
  for (const name of surplus) removexattr(to, cString(name));
  copyAttributes(from, to, stat, note, names);
}
