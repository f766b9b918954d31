import { setTimeout as sleep } from "node:timers/promises";
import { Errno } from "../../../protocol/errno.ts";
import type { MountStats } from "../../dispatch/observers/index.ts";
import type { Notify } from "../../filesystem/notify.ts";
import type { Attachment } from "../../mount/attachment.ts";
import { checkUnmountOptions, type UnmountOptions } from "../../mount/unmount.ts";
import type { MountOptions } from "../../options/index.ts";
import { closeWithProcess, startAutoUnmount } from "../guards/index.ts";

/** Why a mount ended: by this process, by an unmount from outside, or because the kernel aborted the connection. */
export type CloseReason = "unmounted" | "external" | "aborted";

/** A filesystem that is being served. */
export interface Mounted extends AsyncDisposable {
  /** The directory, as an absolute path without symlinks. */
  readonly mountpoint: string;
  /** Resolves once the mount has ended, however it ended, and `destroy` has finished. It never rejects. */
  readonly closed: Promise<CloseReason>;
  /**
   * Ends the mount, and resolves with `closed`; a lazy unmount resolves at once. It may be called again.
   * @throws MountError EBUSY if the mount is in use, and it then goes on serving.
   */
  unmount(options?: UnmountOptions): Promise<void>;
  /**
   * Makes the mount read-only, after writing out cached data, or writable again.
   * @throws MountError EBUSY while a file is open for writing, EPERM without CAP_SYS_ADMIN.
   */
  remount(options: { readonly readOnly: boolean }): Promise<void>;
  /** Tells the kernel of changes that did not come through the mount. */
  readonly notify: Notify;
  /** Counts, errors and latency so far. */
  stats(): MountStats;
  /** For `await using`. Unmounts, and if the mount is busy, writes out cached data and ends it by force. */
  [Symbol.asyncDispose](): Promise<void>;
}

/** What serves a mount, as its lifetime sees it. */
export interface Serving {
  /** Stops using the device, at once. */
  disconnect(): void;
  /** Lets the filesystem clean up. Never rejects. */
  finish(): Promise<void>;
}

/** A stuck filesystem must not keep a process from shutting down. */
const SYNC_MILLISECONDS = 5000;

/** Ends a mount exactly once, whichever side starts it. */
export class MountLifetime {
  readonly closed: Promise<CloseReason>;
  readonly #attachment: Attachment;
  readonly #serving: Serving;
  readonly #leaveProcessList: () => Promise<void>;
  #resolveClosed: (reason: CloseReason) => void = () => {};
  #stopAutoUnmount: (() => void) | undefined;
  #ending = false;
  /** Unmounts under way or done. While there are any, losing the connection is our own doing. */
  #unmounts = 0;

  constructor(attachment: Attachment, options: MountOptions, serving: Serving) {
    this.#attachment = attachment;
    this.#serving = serving;
    this.closed = new Promise((resolve) => {
      this.#resolveClosed = resolve;
    });
    this.#leaveProcessList = closeWithProcess({
      closeNow() {
        serving.disconnect();
        attachment.closeNow();
      },
      shutDown: options.unmountOnSignal === false ? undefined : () => this.shutDown(),
    });
  }

  /** Has the mount removed even if this process is killed. Does nothing until there is one, or a second time. */
  async startAutoUnmount(): Promise<void> {
    const { made } = this.#attachment;
    if (made && !this.#ending) this.#stopAutoUnmount ??= startAutoUnmount(made);
  }

  /** The kernel ended the connection, with this errno. */
  lost(error: number): void {
    this.#end(this.#unmounts > 0 ? "unmounted" : error === Errno.ENODEV ? "external" : "aborted");
  }

  async unmount(options: UnmountOptions = {}): Promise<void> {
    checkUnmountOptions(options);
    this.#unmounts++;
    try {
      await this.#attachment.detach(options);
    } catch (error) {
      // Another unmount may have got there first, and a forced one can always end the connection.
      if (!this.#ending && !options.force && this.#attachment.connected) {
        this.#unmounts--;
        throw error;
      }
    }
    if (options.lazy && !options.force && !this.#ending) return;
    // A copy of the mount in another namespace would otherwise keep the connection open.
    this.#end("unmounted");
    await this.closed;
  }

  async shutDown(): Promise<void> {
    try {
      await this.unmount();
    } catch {
      await Promise.race([
        this.#attachment.sync().catch(() => {}),
        sleep(SYNC_MILLISECONDS, undefined, { ref: false }),
      ]);
      await this.unmount({ force: true });
    }
  }

  async #end(reason: CloseReason): Promise<void> {
    if (this.#ending) return;
    this.#ending = true;
    this.#serving.disconnect();
    await Promise.all([this.#serving.finish(), this.#attachment.close()]);
    this.#stopAutoUnmount?.();
    await this.#leaveProcessList();
    this.#resolveClosed(reason);
  }
}
