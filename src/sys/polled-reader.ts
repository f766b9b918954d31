// Reads descriptors where the event loop cannot be made to, as on Bun. One poll(2) on the runtime's thread pool
// waits for all of them, so that many mounts do not use the pool up.
import { EventEmitter } from "node:events";
import { Errno } from "../../protocol/errno.ts";
import { errnoFromNumber } from "../filesystem/errors.ts";
import { newEventCounter } from "./descriptors.ts";
import { bind, bindAsync } from "./native.ts";

export interface ReadHandlers {
  /** Asked at the start and after each read. The answer stands until the next read. */
  buffer(): Uint8Array;
  /** Returning false pauses the reader. */
  callback(length: number): boolean;
}

/** What is used of a socket. After "error" or "end" it reads no more. */
export interface Reader {
  on(event: "error" | "end", listener: (error?: Error) => void): unknown;
  resume(): void;
  unref(): this;
  destroy(): void;
}

const POLLIN = 1;
/** A waiting call keeps the process alive, so readers that must not do that are tried this often instead. */
const UNREFERENCED_MILLISECONDS = 20;

const poll = bindAsync<[fds: Uint8Array, count: number, timeout: number]>("int poll(void *, unsigned long, int)");
const eventfdWrite = bind<[fd: number, value: number]>("int eventfd_write(int, uint64_t)");
const read = bind<[fd: number, into: Uint8Array, length: number]>("long read(int, void *, size_t)");

const waiting = new Set<PolledReader>();
let wakeUp: number | undefined;
let isPolling = false;
let retry: NodeJS.Timeout | undefined;

async function pollOnce(readers: readonly PolledReader[], timeout: number): Promise<void> {
  wakeUp ??= newEventCounter();
  const fds = [...readers.map(({ fd }) => fd), wakeUp];
  // Each is a descriptor, and then 16 bits each of the events that are wanted and that happened.
  const entries = Int32Array.from(fds.flatMap((fd) => [fd, POLLIN]));
  const happened = (index: number) => entries[2 * index + 1] !== POLLIN;
  isPolling = true;
  await poll(new Uint8Array(entries.buffer), fds.length, timeout);
  if (happened(readers.length)) read(wakeUp, new Uint8Array(8), 8);
  isPolling = false;
  for (const [index, reader] of readers.entries()) if (happened(index) && waiting.has(reader)) reader.readOnce();
  if (!isPolling) reconsider();
}

/** Has the poll cover exactly the readers that are waiting now. */
function reconsider(): void {
  clearTimeout(retry);
  const readers = [...waiting];
  if (isPolling) eventfdWrite(wakeUp as number, 1);
  else if (readers.some(({ keepsAlive }) => keepsAlive)) pollOnce(readers, -1);
  else if (readers.length > 0) retry = setTimeout(pollOnce, UNREFERENCED_MILLISECONDS, readers, 0).unref();
}

/** The descriptor stays the caller's, who destroys the reader before closing it. */
export class PolledReader extends EventEmitter implements Reader {
  readonly fd: number;
  keepsAlive = true;
  readonly #handlers: ReadHandlers;
  #buffer: Uint8Array;
  #destroyed = false;

  constructor(fd: number, handlers: ReadHandlers) {
    super();
    this.fd = fd;
    this.#handlers = handlers;
    this.#buffer = handlers.buffer();
    this.resume();
  }

  resume(): void {
    if (this.#destroyed || waiting.has(this)) return;
    waiting.add(this);
    reconsider();
  }

  unref(): this {
    this.keepsAlive = false;
    reconsider();
    return this;
  }

  destroy(): void {
    this.#destroyed = true;
    if (waiting.delete(this)) reconsider();
  }

  readOnce(): void {
    const length = read(this.fd, this.#buffer, this.#buffer.length);
    if (length === -Errno.EAGAIN || length === -Errno.EINTR) return;
    if (length > 0) {
      if (!this.#handlers.callback(length)) waiting.delete(this);
      this.#buffer = this.#handlers.buffer();
      return;
    }
    this.destroy();
    if (length === 0) this.emit("end");
    else this.emit("error", errnoFromNumber(-length, "read failed"));
  }
}
