import { decodeReply, encodeRequest } from "../../protocol/codec.ts";
import { InitFlag, KERNEL_MINOR_VERSION, KERNEL_VERSION } from "../../protocol/constants.ts";
import { type Dialect, dialectOf } from "../../protocol/dialect.ts";
import { InHeader, OutHeader } from "../../protocol/layouts/connection.ts";
import { requestInfo } from "../../protocol/messages.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import type { Operation, Reply, Request, RequestInput } from "../../protocol/types.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import { copyOfReply, type Reply as ReplyBytes } from "../dispatch/messages/index.ts";
import { LoopbackTransport } from "./loopback.ts";

const IN_HEADER = offsetsOf(InHeader);
const OUT_HEADER = offsetsOf(OutHeader);

/** Every capability but those that need a device, opening files with no request, and the long SETXATTR. */
const OFFERED =
  Object.values(InitFlag).reduce((all, flag) => all | flag, 0n) &
  ~(InitFlag.INIT_RESERVED | InitFlag.SETXATTR_EXT | InitFlag.PASSTHROUGH | InitFlag.OVER_IO_URING) &
  ~(InitFlag.NO_OPEN_SUPPORT | InitFlag.NO_OPENDIR_SUPPORT);

/** A request of one operation, in a form that lets TypeScript infer which. */
export type Sendable<Name extends Operation> = { readonly operation: Name } & RequestInput<Name>;

/** Undefined for the requests that get no reply. */
export type Answer<Name extends Operation> = Name extends "FORGET" | "BATCH_FORGET" | "INTERRUPT" | "NOTIFY_REPLY"
  ? undefined
  : Reply<Name>;

/** The kernel's end of a connection to a dispatcher. It matches replies to requests, and keeps no other state. */
export class Peer {
  /** The layouts agreed by `init`. */
  dialect: Dialect | undefined;
  readonly #transport: LoopbackTransport;
  readonly #waiting = new Map<bigint, (reply: Buffer) => void>();
  #lastUnique = 0n;

  constructor(dispatcher: Dispatcher) {
    this.#transport = new LoopbackTransport(dispatcher, (reply) => this.#receive(reply));
  }

  /** Ids are even, since an INTERRUPT takes its target's plus one. */
  nextUnique(): bigint {
    this.#lastUnique += 2n;
    return this.#lastUnique;
  }

  /** Sends the INIT of a current kernel. If it is refused, the dispatcher's `ready` has the cause. */
  async init(): Promise<Reply<"INIT">> {
    const body = {
      major: KERNEL_VERSION,
      minor: KERNEL_MINOR_VERSION,
      max_readahead: 128 * 1024,
      flags: Number(OFFERED & 0xffffffffn),
      flags2: Number(OFFERED >> 32n),
    };
    const reply = await this.request({ operation: "INIT", body });
    if (reply.errno === undefined) this.dialect = dialectOf({ body } as Request<"INIT">, reply);
    return reply;
  }

  /** Resolves with the decoded reply, failed or not. `unique` defaults to a new id. */
  async request<Name extends Operation>(input: Sendable<Name>): Promise<Answer<Name>> {
    const given = input as RequestInput;
    const request = given.unique === undefined ? { ...given, unique: this.nextUnique() } : given;
    const reply = await this.exchange(Buffer.from(encodeRequest(request, this.dialect)));
    return (reply && decodeReply(reply, request as Request, this.dialect)) as Answer<Name>;
  }

  /** Sends an encoded request. Resolves with the bytes of its reply, or with nothing if it takes none. */
  exchange(request: Buffer): Promise<Buffer | undefined> {
    return new Promise((resolve) => {
      if (requestInfo(request.readUInt32LE(IN_HEADER.opcode))?.answered === false) {
        this.#transport.submit(request);
        resolve(undefined);
        return;
      }
      const unique = request.readBigUInt64LE(IN_HEADER.unique);
      if (this.#waiting.has(unique)) throw new RangeError(`request ${unique} is still waiting for its reply`);
      this.#waiting.set(unique, resolve);
      try {
        this.#transport.submit(request);
      } catch (error) {
        this.#waiting.delete(unique);
        throw error;
      }
    });
  }

  interrupt(unique: bigint): void {
    const request = encodeRequest({ operation: "INTERRUPT", unique: unique | 1n, body: { unique } });
    this.#transport.submit(request);
  }

  /** Stops waiting for a reply. If it still comes it is refused, so the dispatcher undoes what it would have given. */
  abandon(unique: bigint): void {
    this.#waiting.delete(unique);
  }

  #receive(reply: ReplyBytes): boolean {
    const unique = uniqueOf(reply);
    const resolve = this.#waiting.get(unique);
    this.#waiting.delete(unique);
    resolve?.(copyOfReply(reply));
    return resolve !== undefined;
  }
}

export function uniqueOf(reply: ReplyBytes): bigint {
  return reply.bytes.readBigUInt64LE(OUT_HEADER.unique);
}
