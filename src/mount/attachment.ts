import { closeSync } from "node:fs";
import { open } from "node:fs/promises";
import { encodeName } from "../../protocol/names.ts";
import { pollsAsError, syncfs } from "../sys/descriptors.ts";
import { umountSync } from "../sys/mount.ts";
import { MountError } from "./errors.ts";
import { type MountinfoLine, readMountinfo, topMountAt } from "./mountinfo.ts";
import { isDeadMount } from "./mountpoint.ts";
import { detach, type UnmountOptions, unmountFlags } from "./unmount.ts";

/** A mounted /dev/fuse descriptor. It only ever unmounts its own mount, wherever that has been moved. */
export class Attachment {
  readonly fd: number;
  readonly mountpoint: string;
  readonly #made: MountinfoLine | undefined;
  #open = true;

  constructor(fd: number, mountpoint: string) {
    this.fd = fd;
    this.mountpoint = mountpoint;
    this.#made = topMountAt(mountpoint);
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
    const target = this.connected ? this.#locate() : undefined;
    if (target !== undefined) await detach(target, options);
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
    this.#closeDevice();
    try {
      const target = this.#locate();
      if (target !== undefined && (await isDeadMount(target)) && this.#locate() === target)
        await detach(target, { lazy: true });
    } catch {
      // It is covered, or somebody else was quicker.
    }
  }

  /** Ends the connection and the mount without waiting for anything, for a process that is exiting. */
  closeNow(): void {
    try {
      const target = this.connected ? this.#locate() : undefined;
      if (target !== undefined) umountSync(target, unmountFlags({ force: true }));
    } catch {
      // It is covered, and stays as a dead mount.
    }
    this.#closeDevice();
  }

  #closeDevice(): void {
    if (this.#open) closeSync(this.fd);
    this.#open = false;
  }

  #locate(): string | undefined {
    const table = readMountinfo();
    const ours = table.find(({ id, device }) => id === this.#made?.id && device === this.#made.device);
    if (ours && topMountAt(ours.target, table) !== ours) {
      throw new MountError("EBUSY", `Cannot unmount ${ours.target}: another mount covers it. Unmount that one first.`);
    }
    return ours?.target;
  }
}
