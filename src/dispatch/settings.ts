import type { Connection } from "../filesystem/requests.ts";
import type { Handles } from "./handles.ts";
import type { Observer } from "./observer.ts";

/** Receives what went wrong inside a handler, or with its result. `operation` is a request's name, such as READ. */
export type ErrorHandler = (error: unknown, operation: string) => void;

/** How requests are served, whatever carries them. */
export interface ServingOptions {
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

/** What the dispatcher must know about the process that it runs in. */
export interface OwnProcess {
  hasThread(pid: number): boolean;
  /** This process has opened a file whose closing waits for a reply, which a killed process cannot give. */
  willWaitOnClose(): void;
  /** A request of this thread waits on a handler. If the thread is ours, a kill would leave it waiting for ever. */
  mayBeWaiting?(pid: number): void;
}

export interface DispatchOptions extends ServingOptions, Pick<Connection, "defaultPermissions" | "atime" | "diratime"> {
  readonly allowOther?: boolean | undefined;
  readonly passthrough?: boolean | undefined;
  readonly record?: string | undefined;
  /** INIT flags that the mount or its transport wants, beyond those that the filesystem calls for. */
  readonly capabilities?: bigint | undefined;
  /** This thread's number, where several serve one connection. */
  readonly thread?: number | undefined;
  /** Takes the place of the usual table of open files. */
  readonly handles?: Handles | undefined;
  /** Touch the memory for requests beforehand. A kill fails the request whose copying has to wait for a page. */
  readonly prefault?: boolean | undefined;
  readonly observers?: readonly Observer[] | undefined;
  readonly ownProcess?: OwnProcess | undefined;
}

export type Settings = ReturnType<typeof settingsFrom>;

export const MAX_WRITE = 1024 * 1024;

const YEAR = 365 * 86_400;

export function settingsFrom(options: DispatchOptions, exclusive = false) {
  return {
    entryTimeout: options.entryTimeout ?? (exclusive ? YEAR : 1),
    // Writing out that cache changes a file's blocks, and the kernel does not ask again.
    attrTimeout: options.attrTimeout ?? (exclusive && !options.writebackCache ? YEAR : 1),
    negativeTimeout: options.negativeTimeout ?? (exclusive ? YEAR : 0),
    writebackCache: options.writebackCache ?? false,
    asyncDirectIo: options.asyncDirectIo ?? false,
    maxWrite: options.maxWrite ?? MAX_WRITE,
    readAhead: options.readAhead ?? Number.POSITIVE_INFINITY,
    maxBackground: options.maxBackground ?? 256,
    poolSize: options.poolSize ?? 128 * 1024 * 1024,
    requestTimeout: options.requestTimeout,
    allowOther: options.allowOther ?? false,
    defaultPermissions: options.defaultPermissions ?? true,
    atime: options.atime ?? "relatime",
    diratime: options.diratime ?? true,
    capabilities: options.capabilities ?? 0n,
    thread: options.thread,
    prefault: options.prefault ?? false,
    ownProcess: options.ownProcess,
    uid: process.getuid?.() ?? 0,
    gid: process.getgid?.() ?? 0,
  } as const;
}
