// Every mount option: first its type, which users read in their editors, then its row. The compiler holds the two
// together, and checking, `-o` and the help all follow from the row.
import { parseIdRanges } from "./id-ranges.ts";
import { parseDecimal, parseSize } from "./numbers.ts";
import {
  callback,
  checkOptionsOf,
  filePath,
  flag,
  integer,
  isPath,
  oneOf,
  type Rule,
  seconds,
  timeLimit,
} from "./rules.ts";

export const MAX_WRITE = 1024 * 1024;
export const MOST_THREADS = 64;

/** Receives what went wrong inside a handler, or with its result. `operation` is a request's name, such as READ. */
export type ErrorHandler = (error: unknown, operation: string) => void;

type Method = "auto" | "syscall" | "fsmount" | "fusermount";

/** As in mount_namespaces(7). */
export type PropagationType = "shared" | "slave" | "private" | "unbindable";
/** With an `r` before it, a type is also given to the mounts below. */
export type Propagation = PropagationType | `r${PropagationType}`;

/** What the kernel is told when mounting. */
export interface KernelOptions {
  /** Refuse every change with EROFS. Default false. */
  readonly readOnly?: boolean | undefined;
  /** Let other users, root among them, use the mount. Default false. */
  readonly allowOther?: boolean | undefined;
  /** Have the kernel check permissions by mode, owner and ACL. If off, that is the filesystem's job. Default true. */
  readonly defaultPermissions?: boolean | undefined;
  /** The source that `mount` and `df` show. Default "fusewire". */
  readonly fsname?: string | undefined;
  /** The type is shown as `fuse.SUBTYPE`. Default "fusewire". */
  readonly subtype?: string | undefined;
  /** Let device nodes be opened. Default false. */
  readonly dev?: boolean | undefined;
  /** Honour set-id bits on execution. Default false. */
  readonly suid?: boolean | undefined;
  /** Let programs be run. Default true. */
  readonly exec?: boolean | undefined;
  /** Follow symlinks in paths. Default true. */
  readonly symfollow?: boolean | undefined;
  /** Send an fsync after every write. Default false. */
  readonly sync?: boolean | undefined;
  /** Mark directory changes as synchronous. Default false. */
  readonly dirsync?: boolean | undefined;
  /** When reading moves the access time. That is the filesystem's job, so `init` is told. Default "relatime". */
  readonly atime?: "relatime" | "noatime" | "strictatime" | undefined;
  /** Apply that rule to directories. Default true. */
  readonly diratime?: boolean | undefined;
  /** Let the kernel delay writing times back. Default false. */
  readonly lazytime?: boolean | undefined;
  /** The most bytes in one read. Default: `maxWrite`. */
  readonly maxRead?: number | undefined;
}

/** What may be done to the mountpoint first. */
export interface MountpointOptions {
  /** Create it, with its parents, if it is missing. Default false. */
  readonly mkdir?: boolean | undefined;
  /** Unmount a FUSE mount there whose server has died. A live one is never touched. Default false. */
  readonly clearDead?: boolean | undefined;
}

/** How the mount is made. */
export interface MethodOptions {
  /** mount(2), the new mount API or fusermount3. Default "auto": mount(2), and fusermount3 if that is not permitted. */
  readonly method?: Method | undefined;
  /** Serve this mounted /dev/fuse descriptor, and close it at the end. A mountpoint of `/dev/fd/N` says the same. */
  readonly fd?: number | undefined;
  /** Keep a process on watch that removes the mount if this one is killed. Default false. */
  readonly autoUnmount?: boolean | undefined;
  /** As in mount_namespaces(7). Needs CAP_SYS_ADMIN. Default: shared below a shared mount, otherwise private. */
  readonly propagation?: Propagation | undefined;
  /**
   * Show the filesystem's owners as other ids: the path of a user namespace, or ranges such as `"b:0:1000:1"`
   * (u, g or b for both : id in the filesystem : id shown : count). Needs CAP_SYS_ADMIN and Linux 6.12.
   * Handlers then get the caller's mapped ids when creating, and 4294967295 in other requests. Default: no mapping.
   */
  readonly idmap?: string | undefined;
}

export type AttachOptions = KernelOptions & MountpointOptions & MethodOptions;

/** How requests are served, whatever carries them. */
interface ServingOptions {
  /** Seconds for which the kernel may keep a name. Default 1, or a year for a filesystem that is `exclusive`. */
  readonly entryTimeout?: number | undefined;
  /** Seconds for which the kernel may keep attributes. Default 1, or a year likewise. */
  readonly attrTimeout?: number | undefined;
  /** Seconds for which the kernel may remember that a name does not exist. Default 0, or a year likewise. */
  readonly negativeTimeout?: number | undefined;
  /** Let the kernel gather writes. It then owns each file's size and modification time. Default false. */
  readonly writebackCache?: boolean | undefined;
  /**
   * Let the kernel send the parts of a large O_DIRECT transfer, and those of asynchronous I/O, side by side. It suits
   * handlers that wait, and they must cope with parts that finish out of order. Default false.
   */
  readonly asyncDirectIo?: boolean | undefined;
  /** The most bytes in one read or write, from 4 KiB to 1 MiB. Default 1 MiB. */
  readonly maxWrite?: number | undefined;
  /**
   * The most bytes that the kernel reads ahead of a program, rounded down to whole pages. Only root can raise it above
   * the default of 128 KiB; others get a notice.
   */
  readonly readAhead?: number | undefined;
  /** The most read-ahead and writeback requests outstanding at once. Default 256. */
  readonly maxBackground?: number | undefined;
  /** Bytes for the data of writes that wait on a handler. When they run out, reading pauses. Default 128 MiB. */
  readonly poolSize?: number | undefined;
  /** Seconds after which a request fails with ETIMEDOUT and its signal aborts. Lock waits are exempt. Default: none. */
  readonly requestTimeout?: number | undefined;
  /**
   * Receives each error that became EIO, and under the operation "notice" a fallback from a fast path or a restart.
   * Default: prints each distinct one to stderr.
   */
  readonly onError?: ErrorHandler | undefined;
}

export interface WaitingOptions {
  /** Poll for 60 µs after a request, for speed at the cost of CPU. Default: whenever that is measured to be faster. */
  readonly spin?: boolean | undefined;
  /**
   * Take turns with a lone busy client on its CPU, or with "auto" whenever that is measured to be faster. It needs root,
   * CAP_SYS_NICE or a raised RLIMIT_NICE. Default false.
   */
  readonly handoff?: boolean | "auto" | undefined;
}

interface DeviceOptions extends WaitingOptions {
  /** How requests travel. "uring" needs Linux 6.14 with `enable_uring`, and otherwise falls back. Default "device". */
  readonly transport?: "device" | "uring" | undefined;
  /** Let the kernel use the `backingFd` of open files. It needs Linux 6.9 and root, or falls back. Default false. */
  readonly passthrough?: boolean | undefined;
}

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

export type AnyOptions = MountOptions & Placement;

export interface Row<Value = unknown> {
  /** The values that the option takes. */
  readonly rule: Rule;
  /** The words that set it after `-o`, each with the value that it gives. */
  readonly words?: Readonly<Record<string, Value>>;
  /** Reads the text of `-o max_read=TEXT`, which is how `maxRead` is spelled there. */
  readonly parse?: (text: string) => unknown;
  /** What that text may give, where it is less than the rule allows. */
  readonly textRule?: Rule;
  /** Its place in `fusewire mount --help`: a usage, or usages with meanings. After a comma, the next row's follows. */
  readonly help?: string | Readonly<Record<string, string>>;
  /** The kernel can change it while mounted. */
  readonly remountable?: true;
}

const label: Rule = {
  expected: "1 to 255 bytes of text without a NUL",
  accepts: (value) => isPath(value) && Buffer.byteLength(value) <= 255,
};

const PROPAGATIONS = (["", "r"] as const).flatMap((recursive) =>
  (["shared", "slave", "private", "unbindable"] as const).map((type) => `${recursive}${type}` as const),
);

const onOff = (word: string) => ({ [word]: true, [`no${word}`]: false });

/** In the order of the help. */
export const OPTIONS: { readonly [Key in keyof Required<AnyOptions>]: Row<AnyOptions[Key]> } = {
  readOnly: { rule: flag, words: { ro: true, rw: false }, help: "ro, rw,", remountable: true },
  allowOther: { rule: flag, words: { allow_other: true }, help: "allow_other," },
  defaultPermissions: {
    rule: flag,
    words: { default_permissions: true, no_default_permissions: false },
    help: "no_default_permissions,",
  },
  fsname: { rule: label, parse: String, help: "fsname=NAME," },
  subtype: { rule: label, parse: String, help: "subtype=NAME" },
  dev: { rule: flag, words: onOff("dev"), help: "dev,", remountable: true },
  suid: { rule: flag, words: onOff("suid"), help: "suid,", remountable: true },
  exec: { rule: flag, words: onOff("exec"), help: "noexec,", remountable: true },
  symfollow: { rule: flag, words: onOff("symfollow"), help: "nosymfollow,", remountable: true },
  sync: { rule: flag, words: { sync: true, async: false }, help: "sync,", remountable: true },
  dirsync: { rule: flag, words: { dirsync: true }, help: "dirsync, and their opposites" },
  atime: {
    rule: oneOf("relatime", "noatime", "strictatime"),
    words: {
      atime: "relatime",
      relatime: "relatime",
      noatime: "noatime",
      strictatime: "strictatime",
      norelatime: "strictatime",
      nostrictatime: "relatime",
    },
    help: "relatime, noatime, strictatime,",
    remountable: true,
  },
  diratime: { rule: flag, words: onOff("diratime"), help: "nodiratime,", remountable: true },
  lazytime: { rule: flag, words: onOff("lazytime"), help: "lazytime", remountable: true },
  entryTimeout: { rule: seconds, parse: parseDecimal, help: "entry_timeout=1," },
  attrTimeout: { rule: seconds, parse: parseDecimal, help: "attr_timeout=1," },
  negativeTimeout: { rule: seconds, parse: parseDecimal, help: { "negative_timeout=0": "seconds of caching" } },
  writebackCache: {
    rule: flag,
    words: { writeback: true, writeback_cache: true, no_writeback: false },
    help: { writeback: "let the kernel gather writes" },
  },
  asyncDirectIo: { rule: flag, words: { async_dio: true } },
  requestTimeout: {
    rule: timeLimit,
    parse: parseDecimal,
    help: { "request_timeout=S": "fail a request after S seconds" },
  },
  readAhead: {
    rule: integer(0, 2 ** 30),
    parse: parseSize,
    help: { "read_ahead=128k": "how far the kernel reads ahead; more needs root" },
  },
  maxRead: { rule: integer(4096, MAX_WRITE), parse: parseSize, help: "max_read=1M," },
  maxWrite: { rule: integer(4096, MAX_WRITE), parse: parseSize, help: "max_write=1M," },
  maxBackground: { rule: integer(1, 65_535), parse: parseDecimal, help: "max_background=256," },
  poolSize: { rule: integer(0, 2 ** 40), parse: parseSize, help: "pool_size=128M" },
  spin: {
    rule: flag,
    words: onOff("spin"),
    help: { "spin, nospin": "poll for the next request, or never; by default, whichever is faster" },
  },
  handoff: {
    rule: { expected: 'true, false or "auto"', accepts: (value) => flag.accepts(value) || value === "auto" },
    words: onOff("handoff"),
    parse: String,
    textRule: oneOf("auto"),
    help: {
      "handoff, nohandoff": "take turns with a lone client on its CPU; off by default",
      "handoff=auto": "do so whenever it is faster",
    },
  },
  stats: { rule: flag, words: onOff("stats"), help: { nostats: "keep no statistics" } },
  watchdog: {
    rule: flag,
    words: onOff("watchdog"),
    help: { nowatchdog: "keep no thread to stop a module from freezing on its own mount" },
  },
  supervise: { rule: flag, words: { supervise: true }, help: "supervise," },
  watch: { rule: flag, words: { watch: true }, help: "watch," },
  passthrough: { rule: flag, words: { passthrough: true }, help: "passthrough," },
  transport: { rule: oneOf("device", "uring"), parse: String, help: "transport=uring," },
  threads: { rule: integer(1, MOST_THREADS), parse: parseDecimal, help: { "threads=N": "as the flags" } },
  mkdir: { rule: flag, words: { mkdir: true }, help: "mkdir," },
  clearDead: {
    rule: flag,
    words: { clear_dead: true },
    help: { clear_dead: "create DIR; unmount a dead mount that is in the way" },
  },
  autoUnmount: {
    rule: flag,
    words: { auto_unmount: true },
    help: { auto_unmount: "remove the mount even if the server is killed" },
  },
  method: {
    rule: oneOf("auto", "syscall", "fsmount", "fusermount"),
    parse: String,
    help: { "method=auto": "or syscall, fsmount, fusermount" },
  },
  fd: {
    rule: integer(0, 2 ** 31 - 1),
    parse: parseDecimal,
    help: { "fd=N": "serve a descriptor that is mounted on DIR, as a DIR of /dev/fd/N does" },
  },
  idmap: {
    rule: {
      expected: "the absolute path of a user namespace, or up to 340 ranges of both uids and gids, such as b:0:1000:1",
      accepts: (value) =>
        typeof value === "string" && (value.startsWith("/") ? isPath(value) : parseIdRanges(value) !== undefined),
    },
    parse: String,
    help: { "idmap=b:0:1000:1": "show the filesystem's id 0 as 1000; or the path of a user namespace" },
  },
  propagation: {
    rule: oneOf(...PROPAGATIONS),
    words: Object.fromEntries(PROPAGATIONS.map((name) => [name, name])),
    help: { "shared, slave, private, unbindable, rshared, ...": "propagation" },
  },
  debug: {
    rule: { expected: "true, false or a function", accepts: (value) => flag.accepts(value) || callback.accepts(value) },
    words: { debug: true },
  },
  onError: { rule: callback },
  record: { rule: filePath },
  recordContents: { rule: flag },
  unmountOnSignal: { rule: flag },
};

const { threads, supervise, watch, ...ofMount } = OPTIONS;

export const OPTION_RULES = Object.fromEntries(
  Object.entries(ofMount).map(([key, { rule }]) => [key, rule]),
) as Readonly<Record<keyof MountOptions, Rule>>;

/** @throws OptionError naming the first option that is unknown or has a wrong value. */
export function checkOptions(options: MountOptions): void {
  checkOptionsOf("mount", options, OPTION_RULES);
}
