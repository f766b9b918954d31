import { Opcode } from "../../../protocol/constants.ts";
import { ForgetIn, InterruptIn } from "../../../protocol/layouts/connection.ts";
import type { Dispatcher } from "../../dispatch/dispatcher.ts";
import { copyOfReply, type Reply } from "../../dispatch/messages/index.ts";
import { LoopbackTransport } from "../../transport/loopback.ts";
import type { Step } from "./step.ts";
import type { Transcript } from "./transcript.ts";
import { fieldsAt, type Id, IN, idAt, lengthOf, OUT, REQUEST, setU64 } from "./wire.ts";

const FORGET_IN = fieldsAt(REQUEST, ForgetIn);
const INTERRUPT_IN = fieldsAt(REQUEST, InterruptIn);

function blankRequest(opcode: number, bodySize: number): Buffer {
  const request = Buffer.allocUnsafe(REQUEST + bodySize).fill(0);
  request.writeUInt32LE(request.length, IN.len);
  request.writeUInt32LE(opcode, IN.opcode);
  return request;
}

/** The kernel's end of the connection to the backend. */
export class Live {
  readonly #transport: LoopbackTransport;
  readonly #transcript: Transcript | undefined;
  /** Receives each reply that was not ready when `send` returned. */
  onLateReply: (unique: Id, reply: Buffer) => void = () => {};
  #sending: Id | undefined;
  #reply: Buffer | undefined;
  #gathered = Buffer.alloc(0);

  constructor(dispatcher: Dispatcher, transcript: Transcript | undefined) {
    this.#transcript = transcript;
    this.#transport = new LoopbackTransport(dispatcher, (reply) => void this.#receive(reply));
  }

  fits(request: Buffer): boolean {
    return request.length <= this.#transport.pool.window.length;
  }

  /** Returns the reply if it came at once. It may have other bytes after it, and lasts until the next `send`. */
  send(request: Buffer, step: Step): Buffer | undefined {
    this.#transcript?.asked(request, step);
    // Queued requests would be answered in the same call, over this one's reply.
    this.#sending = this.#transport.queued === 0 ? step.unique : undefined;
    this.#reply = undefined;
    this.#transport.submit(request);
    this.#sending = undefined;
    return this.#reply;
  }

  forget(inode: number, count: number): void {
    const request = blankRequest(Opcode.FORGET, ForgetIn.baseSize);
    setU64(request, IN.nodeid, inode);
    setU64(request, FORGET_IN.nlookup, count);
    this.#transcript?.told(request);
    this.#transport.submit(request);
  }

  interrupt(unique: Id): void {
    const request = blankRequest(Opcode.INTERRUPT, InterruptIn.baseSize);
    request.writeBigUInt64LE(BigInt(unique) | 1n, IN.unique);
    request.writeBigUInt64LE(BigInt(unique), INTERRUPT_IN.unique);
    this.#transcript?.interrupted(request, unique);
    this.#transport.submit(request);
  }

  #receive(reply: Reply): void {
    this.#transcript?.answered(copyOfReply(reply));
    const unique = idAt(reply.bytes, OUT.unique);
    if (unique !== this.#sending) this.onLateReply(unique, copyOfReply(reply));
    else this.#reply = reply.payload ? this.#gather(reply, reply.payload) : reply.bytes;
  }

  #gather({ bytes, length }: Reply, payload: readonly Uint8Array[]): Buffer {
    if (this.#gathered.length < lengthOf(bytes)) this.#gathered = Buffer.allocUnsafeSlow(2 * lengthOf(bytes));
    const gathered = this.#gathered;
    let at = 0;
    for (; at < length; at++) gathered[at] = bytes[at] as number;
    for (const part of payload) {
      gathered.set(part, at);
      at += part.length;
    }
    return gathered;
  }
}
