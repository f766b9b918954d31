// Tells the kernel of changes that did not come through the mount.
import { threadId } from "node:worker_threads";
import { InitFlag, InvalEntryFlag } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { NotificationInput } from "../../../protocol/types.ts";
import { errno, errnoFromNumber } from "../../filesystem/errors.ts";
import { countNotification, type FileTarget, type NameTarget, type Notify } from "../../filesystem/notify.ts";
import type { ErrorHandler } from "../../options/index.ts";
import type { Agreement } from "../connection/index.ts";
import type { FileEnds } from "../inodes/index.ts";
import type { Observer } from "../observers/index.ts";
import type { SharedListing } from "../open-files/index.ts";
import type { PendingCalls } from "../pending/index.ts";
import { Nesting } from "./nesting.ts";
import { checkData, checkRange, checkTarget, findChild, findFile, findName, type Namespace } from "./targets.ts";

interface NotifyingSession extends Namespace {
  readonly agreement: Agreement | undefined;
  readonly fileEnds: FileEnds;
  readonly listings: ReadonlyMap<number, SharedListing>;
  readonly observers: readonly Observer[];
  readonly pending: PendingCalls;
  readonly report: ErrorHandler;
}

/** Writes a notification, on another thread since the kernel may block. Resolves with 0 or an errno. */
export type NotificationSink = (message: Uint8Array) => Promise<number>;

/** After this long, a notification is taken to be waiting for a lock that a request holds. */
const BLOCKED_MILLISECONDS = 100;
const FIRST_REPEAT_MILLISECONDS = 100;
const LAST_REPEAT_MILLISECONDS = 3200;
/** For this long after a page of a listing was sent, the kernel may not have stored it yet. */
const RELIST_MILLISECONDS = 100;
const FIRST_MINOR_WITH_EPOCH = 44;
const FIRST_MINOR_WITH_PRUNE = 45;
const NOTHING_CACHED: ReadonlySet<number> = new Set([
  Errno.ENOENT,
  Errno.ENOTDIR,
  Errno.ENODEV,
  Errno.ENOTCONN,
  Errno.ECONNABORTED,
]);

/** Most mounts never notify, and start faster without it. */
let codec: Promise<typeof import("../../../protocol/codec.ts")> | undefined;

// The kernel's answer carries the id as its own, which io_uring needs to be even and unlike that of any other request.
let lastRetrievalId = (1n << 62n) | (BigInt(threadId) << 40n);

type Notifications = () => Promise<readonly (NotificationInput | undefined)[]>;

export class Notifier {
  readonly #session: NotifyingSession;
  /** Until a transport sets this, there is no cache to tell. */
  sink: NotificationSink | undefined;
  /** Notifications that may block go one at a time, in order, so that they take one thread at most. */
  #queue: Promise<unknown> = Promise.resolve();
  readonly #retrievals = new Map<bigint, (data: Buffer) => void>();
  readonly #nesting = new Nesting();

  constructor(session: NotifyingSession) {
    this.#session = session;
  }

  /** Plain functions, so that they can be taken out of the object. */
  readonly api: Notify = {
    invalidate: (path) =>
      this.#enqueue(async () => [
        await this.#inodeChanged({ path }),
        path === "/" ? undefined : await this.#nameChanged({ path }),
      ]),

    invalidateInode: (file) =>
      this.#enqueue(async () => [await this.#inodeChanged(checkTarget(file))], file?.unordered),

    invalidateEntry: (entry) =>
      this.#enqueue(async () => [await this.#nameChanged(checkTarget(entry))], entry?.unordered),

    delete: (entry) => this.#enqueue(() => this.#deleted(checkTarget(entry))),

    store: async (file) => {
      // The bytes may be a write's, which are gone by the time that this is sent.
      const data = Buffer.from(checkData(checkTarget(file).data));
      const offset = checkRange("offset", file.offset ?? 0);
      return this.#enqueue(async () => {
        const nodeid = await findFile(this.#session, file);
        if (nodeid === undefined) return [];
        this.#session.fileEnds.told(nodeid, offset + data.length);
        return [{ notification: "STORE", body: { nodeid, offset }, data }];
      });
    },

    retrieve: async (file) => this.#retrieve(checkTarget(file), file.offset ?? 0, file.size),

    wakePoll: async (kh) => {
      if (typeof kh !== "bigint") throw errno("EINVAL", "wakePoll takes the pollHandle of a poll request, a bigint");
      await this.#send({ notification: "POLL", body: { kh } });
    },

    nextEpoch: () =>
      this.#enqueue(async () => {
        this.#require("nextEpoch", "6.16", ({ minor }) => minor >= FIRST_MINOR_WITH_EPOCH);
        return [{ notification: "INC_EPOCH" }];
      }),

    prune: async (inodes) => {
      const nodeids = Array.from(inodes, (inode) => checkRange("inode", inode));
      return this.#enqueue(async () => {
        this.#require("prune", "6.18", ({ minor }) => minor >= FIRST_MINOR_WITH_PRUNE);
        return [{ notification: "PRUNE", nodeids }];
      });
    },
  };

  /** The kernel has answered a `retrieve`. */
  retrieved(id: bigint, data: Uint8Array): void {
    this.#retrievals.get(id)?.(Buffer.from(data));
    this.#retrievals.delete(id);
  }

  close(): void {
    this.sink = undefined;
    for (const id of this.#retrievals.keys()) this.retrieved(id, new Uint8Array());
  }

  async #inodeChanged(file: Parameters<Notify["invalidateInode"]>[0]): Promise<NotificationInput | undefined> {
    // To the kernel, a negative offset means no content, and a length of 0 all of it.
    const off = file.length === 0 ? -1 : checkRange("offset", file.offset ?? 0);
    const len = checkRange("length", file.length ?? 0);
    const ino = await findFile(this.#session, file);
    return ino === undefined ? undefined : { notification: "INVAL_INODE", body: { ino, off, len } };
  }

  async #nameChanged(entry: Parameters<Notify["invalidateEntry"]>[0]): Promise<NotificationInput | undefined> {
    if (entry.expireOnly)
      this.#require("expireOnly", "6.2", ({ offered }) => (offered & InitFlag.HAS_EXPIRE_ONLY) !== 0n);
    const { parent, name } = await findName(this.#session, entry);
    const flags = entry.expireOnly ? InvalEntryFlag.EXPIRE_ONLY : 0;
    return parent === undefined ? undefined : { notification: "INVAL_ENTRY", body: { parent, flags }, name };
  }

  async #deleted(entry: NameTarget): ReturnType<Notifications> {
    const { parent, name } = await findName(this.#session, entry);
    if (parent === undefined) return [];
    const child = await findChild(this.#session, parent, name);
    if (child === undefined) return [{ notification: "INVAL_ENTRY", body: { parent }, name }];
    return [{ notification: "DELETE", body: { parent, child }, name }];
  }

  async #retrieve(file: FileTarget, offset: number, size: number): Promise<Buffer> {
    const range = {
      offset: checkRange("offset", offset),
      size: Math.min(checkRange("size", size), this.#session.settings.maxWrite),
    };
    const nodeid = await findFile(this.#session, file);
    lastRetrievalId += 2n;
    const id = lastRetrievalId;
    const data = new Promise<Buffer>((resolve) => this.#retrievals.set(id, resolve));
    try {
      const asked =
        nodeid !== undefined &&
        (await this.#send({ notification: "RETRIEVE", body: { notify_unique: id, nodeid, ...range } }));
      return asked ? await data : Buffer.alloc(0);
    } finally {
      this.#retrievals.delete(id);
    }
  }

  #require(feature: string, linux: string, offers: (agreement: Agreement) => boolean): void {
    const { agreement } = this.#session;
    if (agreement && !offers(agreement)) {
      throw errno(
        "EOPNOTSUPP",
        `${feature} is unsupported by this kernel (FUSE 7.${agreement.minor}); it needs Linux ${linux}`,
      );
    }
  }

  #enqueue(notifications: Notifications, unordered = false): Promise<void> {
    const { pending, settings, report } = this.#session;
    const { depth } = this.#nesting;
    countNotification(this.api);
    // A `lookup` that always notifies by path would go on for ever, repeating itself.
    if (depth > 1) return Promise.resolve();
    const sent = (unordered ? Promise.resolve() : this.#queue).then(async () => {
      const mayLookUp = !this.#session.filesystem.recall;
      const found = await (mayLookUp ? this.#nesting.run(depth + 1, notifications) : notifications());
      for (const notification of found) if (notification) await this.#send(notification);
    });
    if (!unordered) this.#queue = sent.catch(() => {});
    if (depth > 0) {
      // The notification ahead of this one waits for our caller.
      sent.catch((error) => report(error, "a notification"));
      return Promise.resolve();
    }
    // A handler that is running now is not pending yet, and will be the next that is.
    const lastSuspect = pending.started + 1;
    return new Promise((resolve, reject) => {
      let fail = reject;
      const timer = setInterval(() => {
        if (!pending.includesAnyUpTo(lastSuspect)) return;
        settings.ownProcess?.willWaitOnClose();
        fail = (error) => report(error, "a notification");
        clearInterval(timer);
        resolve();
      }, BLOCKED_MILLISECONDS);
      sent.then(resolve, (error) => fail(error)).finally(() => clearInterval(timer));
    });
  }

  /**
   * A reply takes effect only once its caller runs again, so a notification can overtake it. What the kernel then
   * keeps of an `exclusive` filesystem would never expire.
   */
  #repeatIfOvertaken(notification: NotificationInput<"INVAL_INODE">, failure: number, delay: number): void {
    const { filesystem, lookups, listings, report } = this.#session;
    const inode = Number(notification.body?.ino);
    if (!filesystem.exclusive || !lookups.has(inode) || delay > LAST_REPEAT_MILLISECONDS) return;
    const isBeingListed = performance.now() - (listings.get(inode)?.sentAt ?? -Infinity) < RELIST_MILLISECONDS;
    if (failure !== Errno.ENOENT && !(isBeingListed && delay === FIRST_REPEAT_MILLISECONDS)) return;
    const repeat = () => {
      const sent = this.#queue.then(() => this.#send(notification, 2 * delay));
      this.#queue = sent.catch((error) => report(error, "a notification"));
    };
    setTimeout(repeat, delay).unref();
  }

  /** Resolves with whether the kernel had anything to apply it to. */
  async #send(notification: NotificationInput, delay = FIRST_REPEAT_MILLISECONDS): Promise<boolean> {
    codec ??= import("../../../protocol/codec.ts");
    const message = (await codec).encodeNotification(notification);
    if (!this.sink || !this.#session.agreement) return false;
    for (const observer of this.#session.observers) observer.notified?.(message);
    const failure = await this.sink(message);
    if (notification.notification === "INVAL_INODE") this.#repeatIfOvertaken(notification, failure, delay);
    if (failure === 0 || NOTHING_CACHED.has(failure)) return failure === 0;
    throw errnoFromNumber(failure, `the kernel refused the ${notification.notification} notification`);
  }
}
export { checkData, checkTarget } from "./targets.ts";
