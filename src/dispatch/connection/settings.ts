import { MAX_WRITE, type MountOptions } from "../../options/index.ts";

/** What the dispatcher must know about the process that it runs in. */
export interface OwnProcess {
  hasThread(pid: number): boolean;
  /** This process has opened a file whose closing waits for a reply, which a killed process cannot give. */
  willWaitOnClose(): void;
  /** A request of this thread waits on a handler. If the thread is ours, a kill would leave it waiting for ever. */
  mayBeWaiting?(pid: number): void;
}

export interface ConnectionOptions extends MountOptions {
  /** INIT flags that the mount or its transport wants, beyond those that the filesystem calls for. */
  readonly capabilities?: bigint | undefined;
  /** This thread's number, where several serve one connection. */
  readonly thread?: number | undefined;
  /** Touch the memory for requests beforehand. A kill fails the request whose copying has to wait for a page. */
  readonly prefault?: boolean | undefined;
  readonly ownProcess?: OwnProcess | undefined;
}

export type Settings = ReturnType<typeof settingsFrom>;

const YEAR = 365 * 86_400;

/** Every option, with the defaults of those that the dispatcher acts on. */
export function settingsFrom(options: ConnectionOptions, exclusive = false) {
  return {
    ...options,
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
    allowOther: options.allowOther ?? false,
    defaultPermissions: options.defaultPermissions ?? true,
    atime: options.atime ?? "relatime",
    diratime: options.diratime ?? true,
    capabilities: options.capabilities ?? 0n,
    prefault: options.prefault ?? false,
    uid: process.getuid?.() ?? 0,
    gid: process.getgid?.() ?? 0,
  } as const;
}
