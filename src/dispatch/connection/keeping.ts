import { InitFlag } from "../../../protocol/constants.ts";
import { type CachingOptions, needsEveryOpen } from "../../filesystem/cached-form.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";

/** Earlier kernels cut a cached symlink short to the size in its attributes, which few filesystems get right. */
const FIRST_MINOR_WITH_WHOLE_SYMLINKS = 42;

/** What the kernel keeps, or does by itself, for a filesystem that is `exclusive`. */
export class Keeping {
  /** Data stays cached from one open to the next. */
  readonly content: boolean;
  /** So do listings. All readers then share one, which no thread of several could hold. */
  readonly listings: boolean;
  /** Open files have no handles. */
  opensFiles: boolean;
  opensDirectories: boolean;
  /** Closing a file no longer waits for a reply, which a process that dies could not give to itself. */
  closesFiles = false;

  constructor(filesystem: Filesystem, options: CachingOptions & { thread?: number | undefined }) {
    const { open, release, flush, setlk, flock, opendir, releasedir } = filesystem;
    this.content = filesystem.exclusive === true && !needsEveryOpen(options);
    this.listings = this.content && options.thread === undefined;
    // Among several users, only an open tells a write that clears set-id bits from a stranger's chown.
    const mustSeeOpens = open || release || flush || setlk || flock || options.allowOther || options.writebackCache;
    this.opensFiles = this.content && !mustSeeOpens;
    this.opensDirectories = this.listings && !opendir && !releasedir;
  }

  /** The INIT flags that this calls for. */
  flagsFor(minor: number): bigint {
    return this.content && minor >= FIRST_MINOR_WITH_WHOLE_SYMLINKS ? InitFlag.CACHE_SYMLINKS : 0n;
  }

  /** Call with the capabilities that the kernel has offered. */
  limitTo(offered: bigint): void {
    this.opensFiles &&= (offered & InitFlag.NO_OPEN_SUPPORT) !== 0n;
    this.opensDirectories &&= (offered & InitFlag.NO_OPENDIR_SUPPORT) !== 0n;
  }

  /** Whether to answer an open with ENOSYS, after which the kernel sends no more. */
  declines(isDirectory: boolean): boolean {
    return isDirectory ? this.opensDirectories : this.opensFiles && this.closesFiles;
  }
}
