import { type Awaitable, isPromiseLike } from "../filesystem/awaitable.ts";
import type { Filesystem } from "../filesystem/filesystem.ts";
import { type Handlers, handlersOf } from "../filesystem/handlers.ts";
import type { ErrorHandler } from "../options/index.ts";
import {
  type Agreement,
  type ConnectionOptions,
  Keeping,
  type Settings,
  settingsFrom,
  withinTransferLimits,
} from "./connection/index.ts";
import { AttributeEncoder, FileEnds, LookupCounts, Privileges, UncountedInodes } from "./inodes/index.ts";
import { Loans, ReplyWriter } from "./messages/index.ts";
import { Notifier } from "./notifications/index.ts";
import { NOTICE, type Observer, safeReporter } from "./observers/index.ts";
import { Handles, LockOwners, type Passthrough, SharedHandles, type SharedListing } from "./open-files/index.ts";
import { PendingCalls } from "./pending/index.ts";

export interface DispatcherOptions extends ConnectionOptions {
  /** Takes the place of the usual table of open files. */
  readonly handles?: Handles | undefined;
  readonly observers?: readonly Observer[] | undefined;
}

/** The state of one connection to the kernel, which its operations share. */
export class Session {
  /** As it was given, to see which methods it has. Calls go to `handlers`. */
  readonly filesystem: Filesystem;
  readonly handlers: Handlers;
  readonly settings: Settings;
  readonly keeping: Keeping;
  readonly observers: readonly Observer[];
  readonly report: ErrorHandler;
  readonly reply = new ReplyWriter();
  readonly attributes: AttributeEncoder;
  readonly pending: PendingCalls;
  readonly lookups: LookupCounts;
  readonly handles: Handles;
  /** By inode. */
  readonly listings = new Map<number, SharedListing>();
  readonly lockOwners = new LockOwners();
  readonly privileges = new Privileges();
  readonly fileEnds = new FileEnds();
  readonly notifier = new Notifier(this);
  readonly loans = new Loans();
  /** Work that no request waits for, but that `destroy` must. */
  readonly chores = new Set<PromiseLike<void>>();
  /** Set once INIT has succeeded. */
  agreement: Agreement | undefined;
  /** Set where the kernel has agreed to it. */
  passthrough: Passthrough | undefined;
  /** Dispatches requests that came by another way than an INTERRUPT does, and may have been overtaken by it. */
  catchUp: (() => void) | undefined;
  destroyed = false;

  constructor(filesystem: Filesystem, options: DispatcherOptions) {
    this.filesystem = filesystem;
    this.handlers = withinTransferLimits(handlersOf(filesystem), options);
    this.settings = settingsFrom(options, filesystem.exclusive);
    this.keeping = new Keeping(filesystem, options);
    const { thread } = options;
    this.lookups = new (thread === undefined ? LookupCounts : UncountedInodes)((inode) => this.#forget(inode));
    this.handles = options.handles ?? (thread === undefined ? new Handles(0, this.keeping) : new SharedHandles(thread));
    this.observers = options.observers ?? [];
    this.report = safeReporter(options.onError);
    this.attributes = new AttributeEncoder(this);
    this.pending = new PendingCalls(this.settings.requestTimeout);
  }

  /** Calls the filesystem's `init`. */
  initialise({ minor: protocolMinor, writebackCache, offered }: Agreement): Awaitable<unknown> {
    this.keeping.limitTo(offered);
    const { maxWrite, allowOther, defaultPermissions, atime, diratime } = this.settings;
    const mounted = { maxWrite, allowOther, defaultPermissions, atime, diratime };
    return this.handlers.init({ protocolMinor, writebackCache, ...mounted, notify: this.notifier.api });
  }

  /** Says why a fast path that was asked for is not used. */
  fallBack(reason: string): void {
    this.report(new Error(reason), NOTICE);
  }

  /** Runs a handler whose failure can reach no caller, and reports that failure. */
  chore(operation: string, run: () => unknown): Awaitable<void> {
    try {
      const result = run();
      if (!isPromiseLike(result)) return;
      const done: Promise<void> = this.#finish(operation, result).then(() => void this.chores.delete(done));
      this.chores.add(done);
      return done;
    } catch (error) {
      this.report(error, operation);
    }
  }

  async #finish(operation: string, work: PromiseLike<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      this.report(error, operation);
    }
  }

  #forget(inode: number): Awaitable<void> {
    this.privileges.forget(inode);
    this.fileEnds.forget(inode);
    this.listings.delete(inode);
    if (!this.destroyed) return this.chore("FORGET", () => this.handlers.forget({ inode }));
  }
}
