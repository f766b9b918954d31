// The server's side of the conversation.
import type { Agreement } from "../../dispatch/connection/index.ts";
import type { MountStats } from "../../dispatch/observers/index.ts";
import type { Server } from "../serving/index.ts";
import { type Command, type FromServer, packError, type Setup, type ToServer } from "./messages.ts";

/** A server as its host drives it. */
export interface Hosted extends Omit<Server, "start"> {
  /** What the owner is told once it has loaded. */
  readonly loaded?: unknown;
  /** The first descriptor is the device. */
  start(
    descriptors: readonly number[],
    onEnd: (error: number) => void,
    agreed: Agreement | undefined,
  ): Promise<unknown>;
  /** The owner has died, and the server is disconnected. The device stays open until this settles. */
  orphaned?(device: number): Promise<void>;
  retire?(): Promise<void>;
  restart?(): Promise<void>;
}

export type Tell = (message: FromServer) => void;

export class Host {
  readonly #tell: Tell;
  readonly #load: (setup: Setup) => Promise<Hosted>;
  #server: Hosted | undefined;

  constructor(tell: Tell, load: (setup: Setup) => Promise<Hosted>) {
    this.#tell = tell;
    this.#load = load;
  }

  stats(): MountStats | undefined {
    return this.#server?.stats();
  }

  async orphaned(device: number): Promise<void> {
    await this.#server?.orphaned?.(device);
  }

  async receive(message: ToServer): Promise<void> {
    try {
      this.#tell({ kind: "result", id: message.id, value: await this.obey(message) });
    } catch (error) {
      this.#tell({ kind: "failure", id: message.id, error: packError(error) });
    }
  }

  obey(command: Command): unknown {
    const server = this.#server;
    switch (command.name) {
      case "load":
        return this.#loadServer(command.setup);
      case "start":
        return server?.start(command.descriptors, (errno) => this.#tell({ kind: "end", errno }), command.agreed);
      case "notify":
        return server?.notify[command.method](command.argument as never);
      default:
        return server?.[command.name]?.();
    }
  }

  async #loadServer(setup: Setup): Promise<unknown> {
    this.#server = await this.#load({
      ...setup,
      options: {
        ...setup.options,
        onError: (error, operation) => this.#tell({ kind: "report", error: packError(error), operation }),
        debug: setup.options.debug && ((line) => this.#tell({ kind: "debug", line })),
      },
    });
    return this.#server.loaded;
  }
}
