import { inspect } from "node:util";
import { MAX_WRITE, type ServingOptions } from "../dispatch/settings.ts";
import { MOST_THREADS } from "../dispatch/shared-state.ts";
import {
  callback,
  checkOptionsOf,
  filePath,
  flag,
  integer,
  isPath,
  OptionError,
  oneOf,
  type Rule,
  seconds,
  timeLimit,
} from "../filesystem/option-rules.ts";
import { parseIdRanges } from "../mount/id-ranges.ts";
import { type AttachOptions, givenDescriptor, METHODS, PROPAGATION_FLAGS } from "../mount/options.ts";
import type { DeviceOptions } from "../transport/device.ts";

/** The options of `mount`. An unknown one is refused. */
export interface MountOptions extends AttachOptions, ServingOptions, DeviceOptions {
  /** Count and time requests for `stats()`. Default true. */
  readonly stats?: boolean | undefined;
  /** Print a line for each request and reply to stderr, or pass it to a function. Default false. */
  readonly debug?: boolean | ((line: string) => void) | undefined;
  /** Keep a thread that fails this one's calls on its own mount with EDEADLK, which would freeze it. Default true. */
  readonly watchdog?: boolean | undefined;
  /** Write every message to this trace file, which gets mode 0600. Default: no recording. */
  readonly record?: string | undefined;
  /** Keep the contents of files in the trace. Default true. */
  readonly recordContents?: boolean | undefined;
  /** Unmount before dying of SIGINT, SIGTERM or SIGHUP, unless the program listens for that signal. Default true. */
  readonly unmountOnSignal?: boolean | undefined;
}

/** Where a command line's backend is served: on the main thread, unless one of these says otherwise. */
export interface Placement {
  readonly threads?: number | undefined;
  readonly supervise?: boolean | undefined;
  readonly watch?: boolean | undefined;
}

export { OptionError };

const label: Rule = {
  expected: "1 to 255 bytes of text without a NUL",
  accepts: (value) => isPath(value) && Buffer.byteLength(value) <= 255,
};

export const OPTION_RULES: Readonly<Record<keyof MountOptions, Rule>> = {
  readOnly: flag,
  allowOther: flag,
  defaultPermissions: flag,
  fsname: label,
  subtype: label,
  dev: flag,
  suid: flag,
  exec: flag,
  symfollow: flag,
  sync: flag,
  dirsync: flag,
  atime: oneOf("relatime", "noatime", "strictatime"),
  diratime: flag,
  lazytime: flag,
  maxRead: integer(4096, MAX_WRITE),
  mkdir: flag,
  clearDead: flag,
  method: oneOf(...METHODS),
  fd: integer(0, 2 ** 31 - 1),
  autoUnmount: flag,
  propagation: oneOf(...Object.keys(PROPAGATION_FLAGS)),
  idmap: {
    expected: "the absolute path of a user namespace, or up to 340 ranges of both uids and gids, such as b:0:1000:1",
    accepts: (value) =>
      typeof value === "string" && (value.startsWith("/") ? isPath(value) : parseIdRanges(value) !== undefined),
  },
  entryTimeout: seconds,
  attrTimeout: seconds,
  negativeTimeout: seconds,
  writebackCache: flag,
  asyncDirectIo: flag,
  maxWrite: integer(4096, MAX_WRITE),
  readAhead: integer(0, 2 ** 30),
  maxBackground: integer(1, 65_535),
  poolSize: integer(0, 2 ** 40),
  requestTimeout: timeLimit,
  onError: callback,
  transport: oneOf("device", "uring"),
  passthrough: flag,
  spin: flag,
  handoff: { expected: 'true, false or "auto"', accepts: (value) => flag.accepts(value) || value === "auto" },
  stats: flag,
  debug: { expected: "true, false or a function", accepts: (value) => flag.accepts(value) || callback.accepts(value) },
  watchdog: flag,
  record: filePath,
  recordContents: flag,
  unmountOnSignal: flag,
};

export const THREADS_RULE = integer(1, MOST_THREADS);

/** @throws OptionError naming the first option that is unknown or has a wrong value. */
export function checkOptions(options: MountOptions): void {
  checkOptionsOf("mount", options, OPTION_RULES);
}

/** @throws OptionError if options that are each right contradict one another. */
export function checkCombination(mountpoint: string, options: MountOptions): void {
  const { method = "auto", idmap } = options;
  if (givenDescriptor(mountpoint, options) !== undefined && (method !== "auto" || idmap !== undefined)) {
    throw new OptionError("A descriptor that is already mounted takes neither method nor idmap.");
  }
  if (idmap === undefined) return;
  if (method !== "auto" && method !== "fsmount") {
    throw new OptionError(`The option idmap needs the method fsmount, not ${method}.`);
  }
  if (options.defaultPermissions === false) {
    throw new OptionError("The option idmap needs default permissions, as handlers cannot tell who is calling.");
  }
}

/** Returns `readOnly`. @throws OptionError if that is not the one option. */
export function checkRemount(options: { readonly readOnly: boolean }): boolean {
  if (typeof options?.readOnly === "boolean" && Object.keys(options).length === 1) return options.readOnly;
  throw new OptionError(`remount takes { readOnly: true } or { readOnly: false }, not ${inspect(options)}.`);
}
