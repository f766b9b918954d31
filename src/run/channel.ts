import { Socket } from "node:net";
import { createInterface } from "node:readline";
import { messageOf } from "../filesystem/errors.ts";
import { OptionError } from "../options/index.ts";

type Message = { readonly value: unknown } | { readonly failure: string; readonly badUsage: boolean };

/** The other process has gone. */
export class ChannelClosed extends Error {}

/** Carries values and failures between two of our processes, which take turns. */
export class Channel {
  readonly closed: Promise<void>;
  readonly #socket: Socket;
  readonly #lines: AsyncIterator<string>;

  constructor(socket: Socket | number) {
    this.#socket = typeof socket === "number" ? new Socket({ fd: socket }) : socket;
    const lines = createInterface(this.#socket).on("error", () => {});
    this.#socket.on("error", () => {}).on("close", () => lines.close());
    this.closed = new Promise((resolve) => lines.on("close", resolve));
    this.#lines = lines[Symbol.asyncIterator]();
  }

  /** Sends a value, and waits for the next one. @throws ChannelClosed, or the other side's failure. */
  exchange<Answer>(value: unknown): Promise<Answer> {
    void this.#write({ value });
    return this.receive();
  }

  /** @throws ChannelClosed, or the other side's failure. */
  async receive<Value>(): Promise<Value> {
    const line = await this.#lines.next().catch(() => undefined);
    if (!line || line.done) throw new ChannelClosed("Another process of fusewire run has gone.");
    const message: Message = JSON.parse(line.value);
    if ("failure" in message) throw new (message.badUsage ? OptionError : Error)(message.failure);
    return message.value as Value;
  }

  fail(error: unknown): Promise<void> {
    const failure = messageOf(error);
    return this.#write({ failure, badUsage: error instanceof OptionError });
  }

  close(): void {
    this.#socket.destroy();
  }

  #write(message: Message): Promise<void> {
    return new Promise((resolve) => this.#socket.write(`${JSON.stringify(message)}\n`, () => resolve()));
  }
}
