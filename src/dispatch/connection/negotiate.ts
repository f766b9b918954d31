import { InitFlag, KERNEL_MINOR_VERSION, KERNEL_VERSION } from "../../../protocol/constants.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import type { Keeping } from "./keeping.ts";
import type { Settings } from "./settings.ts";

/** Linux 5.2. */
const OLDEST_MINOR = 31;

/** What the kernel's INIT says that it can do. */
export interface Offer {
  readonly major: number;
  readonly minor: number;
  readonly maxReadahead: number;
  readonly flags: bigint;
}

export interface Agreement {
  readonly minor: number;
  readonly maxReadahead: number;
  /** The capabilities in use. */
  readonly flags: bigint;
  /** The kernel's capabilities, some of which need no answer. */
  readonly offered: bigint;
  readonly writebackCache: boolean;
}

const ALWAYS_WANTED =
  InitFlag.ASYNC_READ |
  InitFlag.BIG_WRITES |
  InitFlag.MAX_PAGES |
  InitFlag.AUTO_INVAL_DATA |
  InitFlag.PARALLEL_DIROPS |
  InitFlag.HANDLE_KILLPRIV_V2 |
  InitFlag.ABORT_ERROR |
  InitFlag.INIT_EXT |
  InitFlag.DIRECT_IO_ALLOW_MMAP;

/**
 * Picks the capabilities that the kernel offers and the filesystem has methods for.
 * @throws EPROTO if the kernel's protocol is too old or too new.
 */
export function negotiate(offer: Offer, filesystem: Filesystem, settings: Settings, keeping: Keeping): Agreement {
  if (offer.major !== KERNEL_VERSION || offer.minor < OLDEST_MINOR) {
    throw errno(
      "EPROTO",
      `the kernel speaks FUSE ${offer.major}.${offer.minor}; fusewire needs 7.${OLDEST_MINOR} (Linux 5.2) or a later 7.x`,
    );
  }
  let wanted = ALWAYS_WANTED | settings.capabilities | keeping.flagsFor(offer.minor);
  // No one thread would know every inode's set-id bits.
  if (settings.thread !== undefined) wanted &= ~InitFlag.HANDLE_KILLPRIV_V2;
  const listsAttributes = filesystem.listsAttributes ?? filesystem.exclusive;
  if (filesystem.readdirplus) wanted |= InitFlag.DO_READDIRPLUS | (listsAttributes ? 0n : InitFlag.READDIRPLUS_AUTO);
  if (filesystem.setlk) wanted |= InitFlag.POSIX_LOCKS;
  if (filesystem.flock) wanted |= InitFlag.FLOCK_LOCKS;
  if (filesystem.ioctl) wanted |= InitFlag.HAS_IOCTL_DIR;
  if (filesystem.exportable) wanted |= InitFlag.EXPORT_SUPPORT;
  // POSIX_ACL would switch the kernel's permission checks on.
  if (filesystem.posixAcl && settings.defaultPermissions) wanted |= InitFlag.POSIX_ACL | InitFlag.SETXATTR_EXT;
  if (filesystem.posixAcl) wanted |= InitFlag.DONT_MASK;
  if (settings.asyncDirectIo) wanted |= InitFlag.ASYNC_DIO;
  if (settings.writebackCache) wanted |= InitFlag.WRITEBACK_CACHE;
  const flags = wanted & offer.flags;
  return {
    minor: Math.min(offer.minor, KERNEL_MINOR_VERSION),
    maxReadahead: Math.min(offer.maxReadahead, settings.readAhead),
    flags,
    offered: offer.flags,
    writebackCache: (flags & InitFlag.WRITEBACK_CACHE) !== 0n,
  };
}
