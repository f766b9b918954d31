import { closeSync } from "node:fs";
import { open } from "node:fs/promises";
import { encodeName } from "../../protocol/names.ts";
import type { MethodOptions } from "../options/index.ts";
import { pollsAsError, syncfs } from "../sys/descriptors.ts";
import { MountError } from "./errors.ts";
import { type MountinfoLine, readMountinfo, topMountAt } from "./mountinfo.ts";
import { isDeadMount } from "./mountpoint.ts";
import { detach, detachNow, type UnmountOptions } from "./unmount.ts";

/** What a way of mounting gives. */
export interface Connected {
  /** The device: non-blocking, and closed on exec. */
  readonly fd: number;
  /** Its mount, if that is in our table. */
  readonly mount?: MountinfoLine | undefined;
  /** A mount that is on no directory yet. */
  readonly detached?: {
    /** Puts it on its directory, once INIT is answered. */
    place(): Promise<void>;
    /** Lets go of it, placed or not. May be called again. */
    release(): void;
  };
}

/** A mounted /dev/fuse descriptor. It only ever unmounts its own mount, wherever that has been moved. */
export class Attachment {
  readonly fd: number;
  readonly mountpoint: string;
  readonly #detached: Connected["detached"];
  readonly #options: MethodOptions;
  #made: MountinfoLine | undefined;
  #detaching: Promise<void> | undefined;
  #open = true;

  constructor({ fd, mount, detached }: Connected, mountpoint: string, options: MethodOptions) {
    this.fd = fd;
    this.mountpoint = mountpoint;
    this.#made = mount;
    this.#detached = detached;
    this.#options = options;
  }

  /** The mount as it was made. Undefined before it is on a directory, or if it is not in our table. */
  get made(): MountinfoLine | undefined {
    return this.#made;
  }

  /** Does what has to wait until INIT is answered. */
  async complete(): Promise<void> {
    if (this.#detached) {
      await this.#detached.place();
      this.#made = topMountAt(this.mountpoint);
      this.#detached.release();
    }
    const { propagation } = this.#options;
    if (propagation) await (await import("./remount.ts")).setPropagation(this.#require("change").target, propagation);
  }

  async remount(readOnly: boolean): Promise<void> {
    const { remount } = await import("./remount.ts");
    await remount(this.#require("remount"), { readOnly });
  }

  /** Once this is false, the mount's numbers may be given to somebody else's. */
  get connected(): boolean {
    return this.#open && !pollsAsError(this.fd);
  }

  /**
   * Takes the mount out of the table, if it is still there.
   * @throws MountError EBUSY if it is in use or another mount covers it.
   */
  async detach(options: UnmountOptions): Promise<void> {
    if (options.lazy && !this.#made && this.connected) this.#require("lazily unmount");
    const locate = () => (this.connected ? this.#locate() : undefined);
    // Of two calls at once, the slower would fail, or remove the mount underneath. Force must get past a stuck one.
    while (this.#detaching && !options.force && locate() !== undefined) await this.#detaching;
    const target = locate();
    if (target === undefined) return;
    const detaching = detach(target, options);
    const over = () => {
      this.#detaching = undefined;
    };
    this.#detaching ??= detaching.then(over, over);
    await detaching;
  }

  /** Has the kernel send the data that it has not written yet. */
  async sync(): Promise<void> {
    const target = this.connected ? this.#locate() : undefined;
    if (target === undefined) return;
    const root = await open(encodeName(target));
    await syncfs(root.fd).finally(() => root.close());
  }

  /** Ends the connection, and removes the dead mount that this may leave. Never rejects. */
  async close(): Promise<void> {
    // A dying worker may hold the connection a moment longer, so a mount that was ours just now need not look dead.
    const surelyOurs = this.connected;
    this.#closeDevice();
    try {
      const target = this.#locate();
      if (target !== undefined && (surelyOurs || (await isDeadMount(target))) && this.#locate() === target)
        await detach(target, { lazy: true });
    } catch {
      // It is covered, or somebody else was quicker.
    }
  }

  /** Ends the connection and the mount without waiting for anything, for a process that is exiting. */
  closeNow(): void {
    try {
      const target = this.connected ? this.#locate() : undefined;
      if (target !== undefined) detachNow(target, () => this.#closeDevice());
    } catch {
      // It is covered, and stays as a dead mount.
    }
    this.#closeDevice();
  }

  #closeDevice(): void {
    if (this.#open) closeSync(this.fd);
    this.#open = false;
    this.#detached?.release();
  }

  #require(verb: string): MountinfoLine {
    const ours = this.connected ? this.#find(verb) : undefined;
    if (ours) return ours;
    const cause = this.#made ? "it is no longer mounted" : "only whoever mounted the descriptor knows its directory";
    throw new MountError("EINVAL", `Cannot ${verb} ${this.mountpoint}: ${cause}.`);
  }

  #locate(): string | undefined {
    return this.#find("unmount")?.target;
  }

  #find(verb: string): MountinfoLine | undefined {
    const table = readMountinfo();
    const ours = table.find(({ id, device }) => id === this.#made?.id && device === this.#made.device);
    if (ours && topMountAt(ours.target, table) !== ours) {
      throw new MountError("EBUSY", `Cannot ${verb} ${ours.target}: another mount covers it. Unmount that one first.`);
    }
    return ours;
  }
}
