import { INVALID_UIDGID } from "../../../protocol/constants.ts";
import {
  callback,
  checkOptionsOf,
  flag,
  integer,
  isPath,
  oneOf,
  permissions,
  seconds,
  timeLimit,
} from "../../options/index.ts";

export interface StoreOptions {
  /**
   * When a changed file is stored. With "wait", close(2) waits for the upload and returns its error. With
   * "background" it returns at once; fsync(2) still waits, and so does an unmount. Default "wait".
   */
  readonly upload?: "wait" | "background" | undefined;
  /**
   * The directory that holds files while they are written and until they are stored. It is made if it is missing, and
   * must be this user's alone. After a crash, the next mount with it stores every file that was closed. Default: a new
   * one in $TMPDIR or /var/tmp, removed at unmount unless it holds something that was not stored.
   */
  readonly staging?: string | undefined;
  /** Seconds for which one listing answers for its directory, so how late others' changes may show. Default 5. */
  readonly listingTimeout?: number | undefined;
  /** Bytes of memory for read-ahead, shared by all open files, beside what waiting reads need. At least 1 MiB. Default 64 MiB. */
  readonly prefetch?: number | undefined;
  /** The most calls to the store at once. Default 32. */
  readonly concurrency?: number | undefined;
  /** Seconds for which a call that fails in a transient way is tried again. Default 60. */
  readonly retryTimeout?: number | undefined;
  /** Seconds without progress after which a call is aborted, and tried again. Default 30. */
  readonly stallTimeout?: number | undefined;
  /**
   * Keeps modes, owners, times and symlinks in each object's metadata, as s3fs and rclone do. It costs a `head` for
   * each object whose listing lacks metadata. Default false: they hold only while mounted, and symlink(2) fails.
   */
  readonly metadata?: boolean | undefined;
  /** The permission bits of a file that has none stored. Default 0o644. */
  readonly fileMode?: number | undefined;
  /** The permission bits of a directory that has none stored. Default 0o755. */
  readonly directoryMode?: number | undefined;
  /** The owner of what has none stored. Default: the process's. */
  readonly uid?: number | undefined;
  /** The group of what has none stored. Default: the process's. */
  readonly gid?: number | undefined;
  /** Gets a line for each failure, conflict and hidden key, and the progress of an unmount. Default: to stderr. */
  readonly log?: ((line: string) => void) | undefined;
}

export type Settings = {
  readonly [Name in Exclude<keyof StoreOptions, "staging">]-?: NonNullable<StoreOptions[Name]>;
} & { readonly staging: string | undefined };

const MIB = 2 ** 20;

const RULES = {
  upload: oneOf("wait", "background"),
  staging: { expected: "the path of a directory", accepts: isPath },
  listingTimeout: seconds,
  prefetch: integer(MIB, Number.MAX_SAFE_INTEGER),
  concurrency: integer(1, 1024),
  retryTimeout: seconds,
  stallTimeout: timeLimit,
  metadata: flag,
  fileMode: permissions(0o777),
  directoryMode: permissions(0o1777),
  uid: integer(0, INVALID_UIDGID - 1),
  gid: integer(0, INVALID_UIDGID - 1),
  log: callback,
};

/** Checks the options and fills in the defaults. */
export function settingsFrom(options: StoreOptions): Settings {
  checkOptionsOf("fromStore", options, RULES);
  return {
    upload: options.upload ?? "wait",
    staging: options.staging,
    listingTimeout: options.listingTimeout ?? 5,
    prefetch: options.prefetch ?? 64 * MIB,
    concurrency: options.concurrency ?? 32,
    retryTimeout: options.retryTimeout ?? 60,
    stallTimeout: options.stallTimeout ?? 30,
    metadata: options.metadata ?? false,
    fileMode: options.fileMode ?? 0o644,
    directoryMode: options.directoryMode ?? 0o755,
    uid: options.uid ?? process.geteuid?.() ?? 0,
    gid: options.gid ?? process.getegid?.() ?? 0,
    log: options.log ?? ((line) => console.error(`fusewire: ${line}`)),
  };
}
