// Plays the kernel for one dispatcher, message by message, through the loopback transport and the real codec.
import { decodeReply, dialectOf, encodeRequest, errnoName, InitFlag } from "../../protocol/index.ts";
import { Dispatcher } from "../../src/dispatch/dispatcher.ts";
import { copyOfReply } from "../../src/dispatch/messages/channel.ts";
import { LoopbackTransport } from "../../src/transport/loopback.ts";

export const FILE = 0o100644;
export const DIRECTORY = 0o040755;
export const EVERY_FLAG = Object.values(InitFlag).reduce((all, flag) => all | flag, 0n);

/** Lets every promise that can settle do so. */
export const turn = () => new Promise((resolve) => setImmediate(resolve));

export function deferred() {
  const later = {};
  later.promise = new Promise((resolve, reject) => Object.assign(later, { resolve, reject }));
  return later;
}

export class Kernel {
  /** What `onError` got, as `[operation, error]`. */
  reports = [];
  /** Every reply's unique, in order. */
  answered = [];
  /** While true, replies are refused as if nobody waited. */
  refusing = false;
  /** Sees each reply before it is copied. */
  onReply = (_reply) => {};
  #sent = new Map();
  #unique = 0n;
  #dialect = undefined;

  constructor(filesystem, options = {}) {
    const onError = (error, operation) => this.reports.push([operation, error]);
    this.dispatcher = new Dispatcher(filesystem, { onError, ...options });
    this.transport = new LoopbackTransport(this.dispatcher, (reply) => {
      this.onReply(reply);
      if (this.refusing) return false;
      const bytes = copyOfReply(reply);
      const unique = bytes.readBigUInt64LE(8);
      const exchange = this.#sent.get(unique);
      this.answered.push(unique);
      exchange.reply = decodeReply(bytes, exchange.request, this.#dialect);
      exchange.status = exchange.reply.errno ? errnoName(exchange.reply.errno) : "ok";
      return true;
    });
  }

  /** Returns the exchange, which gains `reply` and `status` when it is answered. `corrupt` may replace the bytes. */
  send(operation, nodeid, parts = {}, corrupt = (bytes) => bytes) {
    this.#unique += 2n;
    const request = { operation, unique: this.#unique, nodeid, uid: 1000, gid: 100, pid: 42, ...parts };
    const exchange = { request, reply: undefined, status: "waiting" };
    this.#sent.set(request.unique, exchange);
    this.transport.submit(corrupt(Buffer.from(encodeRequest(request, this.#dialect))));
    return exchange;
  }

  init({ major = 7, minor = 45, flags = EVERY_FLAG } = {}) {
    const body = {
      major,
      minor,
      max_readahead: 131072,
      flags: Number(flags & 0xffffffffn),
      flags2: Number(flags >> 32n),
    };
    const exchange = this.send("INIT", 0, { body, ...(minor < 36 ? { bodySize: 16 } : {}) });
    if (exchange.status === "ok") this.#dialect = dialectOf(exchange.request, exchange.reply);
    return exchange;
  }

  forget(inode, nlookup = 1) {
    this.send("FORGET", inode, { body: { nlookup } });
  }

  interrupt({ request: { unique } }) {
    this.send("INTERRUPT", 0, { unique: unique | 1n, body: { unique } });
  }

  stats() {
    return this.dispatcher.stats();
  }
}

/** A connection past INIT. Unless the filesystem says otherwise, the name "7" leads to the file with inode 7. */
export function connect(filesystem = {}, options = {}) {
  const kernel = new Kernel({ lookup: ({ name }) => ({ inode: Number(name), mode: FILE }), ...filesystem }, options);
  kernel.init();
  return kernel;
}

/** As `connect`, with file 2 open as handle 1 and the root open as handle 2. */
export function connectAndOpen(filesystem = {}, options = {}) {
  const kernel = connect(
    { open: () => ({ handle: "file" }), opendir: () => ({ handle: "directory" }), ...filesystem },
    options,
  );
  kernel.send("LOOKUP", 1, { name: "2" });
  kernel.send("OPEN", 2, { body: { flags: 2 } });
  kernel.send("OPENDIR", 1);
  return kernel;
}
