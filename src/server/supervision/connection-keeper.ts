import { closeSync } from "node:fs";
import { InitFlag } from "../../../protocol/constants.ts";
import type { Agreement } from "../../dispatch/connection/index.ts";
import { duplicate, fileInMemory } from "../../sys/descriptors.ts";
import { refuseRequests, resendRequests } from "../../transport/last-resort.ts";
import { cloneOf } from "../remote/index.ts";

/**
 * What outlives each server: the device, what was agreed on it, and the journal's files.
 *
 * Servers read a clone of the device. Where the kernel can resend, it is kept open here, with the requests that a dead
 * server had read. Elsewhere only the server holds it, so that those requests fail with it instead of hanging.
 */
export class ConnectionKeeper {
  agreement: Agreement | undefined;
  readonly #device: number;
  readonly #journal = [fileInMemory("fusewire-journal"), fileInMemory("fusewire-journal")];
  #served: number | undefined;
  #isClone = false;
  #stopRefusing: (() => void) | undefined;

  constructor(device: number) {
    this.#device = device;
  }

  /** The descriptors for the next server. The last one must be gone. */
  handOver(): number[] {
    if (this.#served !== undefined) {
      resendRequests(this.#served);
    } else {
      const clone = cloneOf(this.#device);
      this.#isClone = clone !== undefined;
      this.#served = clone ?? duplicate(this.#device);
    }
    return [this.#served, ...this.#journal];
  }

  /** The server has its descriptors, or has died. */
  handedOver(): void {
    if (!this.agreement || this.agreement.offered & InitFlag.HAS_RESEND) return;
    if (!this.#isClone) throw new Error("Before Linux 6.9, supervising needs access to /dev/fuse.");
    if (this.#served !== undefined) closeSync(this.#served);
    this.#served = undefined;
  }

  /** No server will come. Whoever mounted may be in a synchronous call, and cannot unmount until it is answered. */
  giveUp(): void {
    this.#stopRefusing = refuseRequests(this.#device);
  }

  close(): void {
    this.#stopRefusing?.();
    for (const fd of [...this.#journal.splice(0), this.#served]) if (fd !== undefined) closeSync(fd);
    this.#served = undefined;
  }
}
