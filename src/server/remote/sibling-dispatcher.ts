import { BroadcastChannel } from "node:worker_threads";
import { Opcode } from "../../../protocol/constants.ts";
import { Errno } from "../../../protocol/errno.ts";
import { InHeader } from "../../../protocol/layouts/connection.ts";
import { Dispatcher } from "../../dispatch/dispatcher.ts";
import { type Channel, copyOfReply, type Region, regionOf } from "../../dispatch/messages/index.ts";
import { directoryThread } from "../../dispatch/open-files/index.ts";
import type { DispatcherOptions } from "../../dispatch/session.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { OptionError } from "../../options/index.ts";
import type { Place } from "../serving/index.ts";

const OPCODE = InHeader.getOffsetOf("opcode");

/** Each of these starts with the handle. */
const ON_OPEN_DIRECTORY: ReadonlySet<number> = new Set([
  Opcode.READDIR,
  Opcode.READDIRPLUS,
  Opcode.RELEASEDIR,
  Opcode.FSYNCDIR,
  Opcode.IOCTL,
]);
/** These concern something that any thread may be waiting for. */
const FOR_EVERY_THREAD: ReadonlySet<number> = new Set([Opcode.INTERRUPT, Opcode.NOTIFY_REPLY]);

export interface ThreadRole extends Place {
  /** The name of the broadcast channel that they share. */
  readonly group: string;
  /** Set once one of them is dying. */
  readonly broken: Int32Array;
}

interface Letter {
  readonly kind: "request" | "reply" | "dying";
  readonly from: number;
  /** Undefined for all. */
  readonly to: number | undefined;
  readonly id: number;
  readonly bytes: Uint8Array;
}

/** @throws OptionError saying why the filesystem cannot be served by several threads. */
function requireThreadSafe(filesystem: Filesystem): void {
  if (!filesystem.threadSafe) {
    throw new OptionError(
      "This backend keeps its state in one thread, so it cannot be served by several. One that can declares threadSafe: true.",
    );
  }
  const stateful = (["forget", "setlk", "flock"] as const).find((name) => filesystem[name]);
  if (stateful)
    throw new OptionError(
      `A threadSafe filesystem cannot have ${stateful}, which needs one thread to see every request.`,
    );
}

/** Serves what it can itself, and passes on the few requests that belong to another thread. */
export class SiblingDispatcher extends Dispatcher {
  readonly #index: number;
  readonly #broken: Int32Array;
  readonly #siblings: BroadcastChannel;
  /** The requests that were passed on, with their ways back. */
  readonly #forwarded = new Map<number, { readonly request: Buffer; readonly channel: Channel }>();
  #lastId = 0;
  #closed = false;

  constructor(filesystem: Filesystem, options: DispatcherOptions, role: ThreadRole) {
    super(filesystem, { ...options, thread: role.index });
    requireThreadSafe(filesystem);
    this.#index = role.index;
    this.#broken = role.broken;
    this.#siblings = new BroadcastChannel(role.group);
    this.#siblings.onmessage = (event) => this.#receive((event as { data: Letter }).data);
  }

  override dispatch(region: Region, start: number, length: number, channel: Channel, now?: number): void {
    if (Atomics.load(this.#broken, 0) !== 0) {
      this.refuse(region, start, channel, Errno.ENOTCONN);
      return;
    }
    const opcode = region.view.getUint32(start + OPCODE, true);
    const owner = ON_OPEN_DIRECTORY.has(opcode)
      ? directoryThread(region.view.getUint32(start + InHeader.baseSize, true))
      : undefined;
    if (owner !== undefined && owner !== this.#index) {
      const request = Buffer.from(region.bytes.subarray(start, start + length));
      this.#forwarded.set(++this.#lastId, { request, channel });
      this.#post("request", owner, this.#lastId, request);
      return;
    }
    if (FOR_EVERY_THREAD.has(opcode)) this.#post("request", undefined, 0, region.bytes.subarray(start, start + length));
    super.dispatch(region, start, length, channel, now);
  }

  /** This thread is dying. From now on every thread fails what it reads, and what it had passed on. */
  breakUp(): void {
    if (Atomics.exchange(this.#broken, 0, 1) === 0) this.#post("dying", undefined, 0, new Uint8Array());
  }

  override close(): Promise<void> {
    this.#closed = true;
    this.#siblings.close();
    return super.close();
  }

  #failForwarded(): void {
    for (const { request, channel } of this.#forwarded.values())
      this.refuse(regionOf(request), 0, channel, Errno.ENOTCONN);
    this.#forwarded.clear();
  }

  #post(kind: Letter["kind"], to: number | undefined, id: number, view: Uint8Array): void {
    // A view would be cloned together with all the memory behind it.
    if (!this.#closed)
      this.#siblings.postMessage({ kind, from: this.#index, to, id, bytes: new Uint8Array(view) } satisfies Letter);
  }

  #receive({ kind, from, to = this.#index, id, bytes: received }: Letter): void {
    if (to !== this.#index) return;
    if (kind === "dying") {
      this.#failForwarded();
      return;
    }
    const bytes = Buffer.from(received.buffer);
    if (kind === "reply") {
      this.#forwarded.get(id)?.channel.send({ bytes, length: bytes.length, payload: undefined });
      this.#forwarded.delete(id);
      return;
    }
    super.dispatch(regionOf(bytes), 0, bytes.length, {
      hold: () => () => {},
      send: (reply) => {
        this.#post("reply", from, id, copyOfReply(reply));
        return 0;
      },
    });
  }
}
