import { isMainThread } from "node:worker_threads";
import { InitFlag } from "../../../protocol/constants.ts";
import { encodeName } from "../../../protocol/names.ts";
import type { Agreement } from "../../dispatch/connection/index.ts";
import type { Dispatcher } from "../../dispatch/dispatcher.ts";
import { Passthrough } from "../../dispatch/open-files/index.ts";
import type { Session } from "../../dispatch/session.ts";
import { mountpointOf } from "../../mount/mountpoint-of.ts";
import { conflictWith, type MountOptions } from "../../options/index.ts";
import { Capability, isCapable } from "../../sys/process/capabilities.ts";
import { pinToCpus } from "../../sys/process/scheduler.ts";
import { Ring } from "../../sys/uring.ts";
import { SLICE } from "../../transport/device.ts";
import { backingFilesOf, mayRegister } from "../../transport/device-control.ts";
import { queueCount, UringTransport } from "../../transport/uring/index.ts";
import type { Waiting } from "../../transport/waiting/index.ts";

const NO_URING = "so /dev/fuse is read instead";
const NO_PASSTHROUGH = "so reads and writes go through the server";
const NEEDS_CAPABILITY = "passthrough needs CAP_SYS_ADMIN outside any user namespace";

/** A thread's place among several that serve one connection. */
export interface Place {
  readonly index: number;
  readonly count: number;
}

/** Called as a worker that serves io_uring dies, with the function that fails the requests which have come so far. */
export type WhileDying = (failRequests: () => void) => void;

/** io_uring and passthrough: asks the kernel for what can work, and says why where something does not. */
export class FastPaths {
  /** The INIT flags to ask for. */
  readonly capabilities: bigint = 0n;
  readonly #role: Place | undefined;
  readonly #whileDying: WhileDying | undefined;
  readonly #obstacles: string[] = [];
  #queues: number[] = [];
  #ring: Ring | undefined;
  #transport: UringTransport | undefined;

  constructor(options: MountOptions, role: Place | undefined, whileDying: WhileDying | undefined) {
    this.#role = role;
    this.#whileDying = whileDying;
    if (options.passthrough) {
      const obstacle = isCapable(Capability.SYS_ADMIN)
        ? conflictWith("passthrough", { ...options, threads: role?.count })
        : NEEDS_CAPABILITY;
      if (obstacle) this.#obstacles.push(`${obstacle}, ${NO_PASSTHROUGH}`);
      else this.capabilities |= InitFlag.PASSTHROUGH;
    }
    if (options.transport !== "uring") return;
    // Once INIT has promised queues, programs wait for them, so whatever can fail comes first.
    try {
      const { index = 0, count = 1 } = role ?? {};
      this.#queues = Array.from({ length: queueCount() }, (_, queue) => queue).filter(
        (queue) => queue % count === index,
      );
      this.#ring = new Ring(SLICE);
      this.capabilities |= InitFlag.OVER_IO_URING;
    } catch (error) {
      this.#obstacles.push(`io_uring is not available here (${(error as Error).message}), ${NO_URING}`);
    }
  }

  /** Call once INIT is answered. Returns whether requests now come through io_uring. */
  start(device: number, dispatcher: Dispatcher, { flags }: Agreement, waiting: Waiting): boolean {
    const { session } = dispatcher;
    const declined = this.capabilities & ~flags;
    if (declined & InitFlag.PASSTHROUGH)
      this.#obstacles.push(`this kernel has no FUSE passthrough (Linux 6.9), ${NO_PASSTHROUGH}`);
    if (declined & InitFlag.OVER_IO_URING) {
      this.#obstacles.push(
        `this kernel does not offer FUSE over io_uring (it needs Linux 6.14 and the fuse module's enable_uring parameter), ${NO_URING}`,
      );
    }
    if (flags & InitFlag.PASSTHROUGH) this.#startPassthrough(device, session);
    if (!this.#role?.index) for (const obstacle of this.#obstacles) session.fallBack(obstacle);
    if (!(flags & InitFlag.OVER_IO_URING)) {
      this.close();
      return false;
    }
    if (!this.#ring) throw new Error(`A serving thread cannot start: ${this.#obstacles.join("; ")}`);
    if (this.#role) pinToCpus(this.#queues);
    this.#transport = new UringTransport(this.#ring, device, dispatcher, waiting);
    this.#ring = undefined;
    if (!isMainThread) process.prependListener("exit", this.#onExit);
    this.#transport.start(this.#queues, () => encodeName(mountpointOf(device)));
    return true;
  }

  close(): void {
    process.off("exit", this.#onExit);
    this.#ring?.close();
    this.#ring = undefined;
    this.#transport?.close();
  }

  readonly #onExit = (): void => {
    this.#whileDying?.(() => this.#transport?.failRequests());
    this.close();
  };

  #startPassthrough(device: number, session: Session): void {
    const files = backingFilesOf(device);
    if (mayRegister(files)) session.passthrough = new Passthrough(files, (reason) => session.fallBack(reason));
    else this.#obstacles.push(`${NEEDS_CAPABILITY}, ${NO_PASSTHROUGH}`);
  }
}
