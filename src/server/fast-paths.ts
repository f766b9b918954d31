import { InitFlag } from "../../protocol/constants.ts";
import { encodeName } from "../../protocol/names.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import type { Agreement } from "../dispatch/negotiate.ts";
import { Passthrough } from "../dispatch/passthrough.ts";
import type { Session } from "../dispatch/session.ts";
import { Capability, isCapable } from "../sys/capabilities.ts";
import { pinToCpus } from "../sys/scheduler.ts";
import { Ring } from "../sys/uring.ts";
import { SLICE } from "../transport/device.ts";
import { backingFilesOf, mayRegister } from "../transport/device-control.ts";
import { queueCount, UringTransport } from "../transport/uring/index.ts";
import type { Waiting } from "../transport/waiter.ts";
import { mountpointOf } from "./mountpoint-of.ts";
import type { MountOptions } from "./options.ts";
import { failWhileDying } from "./threads/dying.ts";
import { SiblingDispatcher, type ThreadRole } from "./threads/sibling-dispatcher.ts";

const NO_URING = "so /dev/fuse is read instead";
const NO_PASSTHROUGH = "so reads and writes go through the server";
const NEEDS_CAPABILITY = "passthrough needs CAP_SYS_ADMIN outside any user namespace";

function passthroughObstacle(
  { writebackCache, record }: MountOptions,
  role: ThreadRole | undefined,
): string | undefined {
  if (!isCapable(Capability.SYS_ADMIN)) return NEEDS_CAPABILITY;
  if (writebackCache) return "the kernel cannot combine passthrough with the writeback cache";
  if (record !== undefined) return "a recording would miss what passthrough carries";
  return role && "passthrough needs one thread to see every open";
}

/** io_uring and passthrough: asks the kernel for what can work, and says why where something does not. */
export class FastPaths {
  /** The INIT flags to ask for. */
  readonly capabilities: bigint = 0n;
  readonly #role: ThreadRole | undefined;
  readonly #obstacles: string[] = [];
  #queues: number[] = [];
  #ring: Ring | undefined;
  #transport: UringTransport | undefined;
  #stopGuarding: (() => void) | undefined;

  constructor(options: MountOptions, role: ThreadRole | undefined) {
    this.#role = role;
    if (options.passthrough) {
      const obstacle = passthroughObstacle(options, role);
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
    this.#stopGuarding = failWhileDying(
      () => {
        if (dispatcher instanceof SiblingDispatcher) dispatcher.breakUp();
        this.#transport?.failRequests();
      },
      () => this.close(),
    );
    this.#transport.start(this.#queues, () => encodeName(mountpointOf(device)));
    return true;
  }

  close(): void {
    this.#stopGuarding?.();
    this.#ring?.close();
    this.#ring = undefined;
    this.#transport?.close();
  }

  #startPassthrough(device: number, session: Session): void {
    const files = backingFilesOf(device);
    if (mayRegister(files)) session.passthrough = new Passthrough(files, (reason) => session.fallBack(reason));
    else this.#obstacles.push(`${NEEDS_CAPABILITY}, ${NO_PASSTHROUGH}`);
  }
}
