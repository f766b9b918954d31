// Reaches a dispatcher with the requests that the kernel would send if it cached nothing but paths.
import { posix } from "node:path";
import { OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import { Attr, AttrOut } from "../../../protocol/layouts/attributes.ts";
import { InHeader } from "../../../protocol/layouts/connection.ts";
import { Dirent, EntryOut } from "../../../protocol/layouts/directories.ts";
import { FlushIn, OpenOut, ReadIn, ReleaseIn, WriteIn, WriteOut } from "../../../protocol/layouts/files.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import type { Reply } from "../../dispatch/messages/index.ts";
import { direntSize } from "../../dispatch/open-files/index.ts";
import { FileType } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../../filesystem/awaitable.ts";
import { check } from "../../sys/descriptors.ts";
import { type BlockFile, countUp, type Driver, isDots, type Step } from "../driver.ts";
import { KIB, Unsupported } from "../workloads.ts";
import type { LoopbackFiles } from "./files.ts";
import { type Encoded, REPLY_BODY, REQUEST_BODY, type Take, type Wire } from "./wire.ts";

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_DIRECTORY } = OpenFlag;
const DIRENT = offsetsOf(Dirent);
const NODEID = offsetsOf(InHeader).nodeid;
const READ_OFFSET = REQUEST_BODY + offsetsOf(ReadIn).offset;
const WRITE_OFFSET = REQUEST_BODY + offsetsOf(WriteIn).offset;
const HANDLE_IN = {
  READ: offsetsOf(ReadIn).fh,
  READDIR: offsetsOf(ReadIn).fh,
  WRITE: offsetsOf(WriteIn).fh,
  FLUSH: offsetsOf(FlushIn).fh,
  RELEASE: offsetsOf(ReleaseIn).fh,
  RELEASEDIR: offsetsOf(ReleaseIn).fh,
} as Readonly<Record<string, number>>;
const REPLY = {
  size: REPLY_BODY + offsetsOf(AttrOut).attr + offsetsOf(Attr).size,
  nodeid: REPLY_BODY + offsetsOf(EntryOut).nodeid,
  handle: REPLY_BODY + offsetsOf(OpenOut).fh,
  written: REPLY_BODY + offsetsOf(WriteOut).size,
};

function copyWord(from: Buffer, at: number, { view }: Encoded, to: number): void {
  view.setInt32(to, from.readInt32LE(at), true);
  view.setInt32(to + 4, from.readInt32LE(at + 4), true);
}

/** Puts the handle that an open returned into the requests that will use it. */
function passHandle(users: readonly Encoded[], at = REPLY.handle): Take {
  const places = users.map((user) => ({ user, to: REQUEST_BODY + (HANDLE_IN[user.operation] ?? 0) }));
  return ({ bytes }) => {
    for (const { user, to } of places) copyWord(bytes, at, user, to);
    return 0;
  };
}

/** Copies a read's data out, as the kernel would. */
function copyData({ bytes, length, payload = [] }: Reply, into: Buffer): number {
  let end = length > REPLY_BODY ? bytes.copy(into, 0, REPLY_BODY, length) : 0;
  for (const part of payload) {
    if (end + part.length <= into.length) into.set(part, end);
    end += part.length;
  }
  return end;
}

function inTurn(...steps: readonly Step[]): Step {
  return steps.reduceRight((rest, first) => () => andThen(first(), rest));
}

export class LoopbackDriver implements Driver {
  readonly #wire: Wire;
  readonly #files: LoopbackFiles;
  readonly #maxWrite: number;

  constructor(wire: Wire, files: LoopbackFiles, maxWrite: number) {
    this.#wire = wire;
    this.#files = files;
    this.#maxWrite = maxWrite;
  }

  async getattr(path: string) {
    const { nodeid } = await this.#files.stat(path);
    return this.#step(
      this.#wire.encode({ operation: "GETATTR", nodeid }, ({ bytes }) => bytes.readUInt32LE(REPLY.size)),
    );
  }

  async lookup(directory: string, name: string) {
    const { nodeid } = await this.#files.stat(directory);
    // With a negative timeout, a miss is a success with inode 0.
    const request = this.#wire.encode({ operation: "LOOKUP", nodeid, name }, ({ bytes }) =>
      Number(bytes.readBigUInt64LE(REPLY.nodeid) !== 0n),
    );
    const found = (result: number) => result !== -Errno.ENOENT && check(result, "LOOKUP") > 0;
    return () => {
      countUp(request.bytes, REQUEST_BODY + name.length);
      return andThen(this.#wire.send(request), found);
    };
  }

  async open(path: string) {
    const { nodeid } = await this.#files.stat(path);
    const { users, close } = this.#closing(nodeid, O_RDONLY);
    const open = this.#wire.encode({ operation: "OPEN", nodeid, body: { flags: O_RDONLY } }, passHandle(users));
    return inTurn(this.#step(open), close);
  }

  async create(path: string) {
    const wire = this.#wire;
    const place = { nodeid: (await this.#files.stat(posix.dirname(path))).nodeid, name: posix.basename(path) };
    const { users, close } = this.#closing(0n, O_WRONLY);
    const forget = wire.encode({ operation: "FORGET", body: { nlookup: 1 } });
    const takeHandle = passHandle(users, REPLY.handle + EntryOut.baseSize);
    const onInode = [...users, forget];
    const body = { flags: O_WRONLY | O_CREAT | O_EXCL, mode: FileType.file | 0o600 };
    const create = wire.encode({ operation: "CREATE", ...place, body }, (reply) => {
      for (const user of onInode) copyWord(reply.bytes, REPLY.nodeid, user, NODEID);
      return takeHandle(reply);
    });
    const unlink = wire.encode({ operation: "UNLINK", ...place });
    return inTurn(this.#step(create), close, this.#step(unlink), () => wire.post(forget));
  }

  async list(path: string) {
    const wire = this.#wire;
    const { nodeid } = await this.#files.stat(path);
    let names = 0;
    const read: Encoded = wire.encode(
      { operation: "READDIR", nodeid, body: { size: 32 * KIB } },
      ({ bytes, length }) => {
        for (let at = REPLY_BODY; at < length; ) {
          const nameLength = bytes.readUInt32LE(at + DIRENT.namelen);
          if (!isDots(bytes, at + Dirent.baseSize, nameLength)) names++;
          const next = at + direntSize(nameLength);
          if (next >= length) copyWord(bytes, at + DIRENT.off, read, READ_OFFSET);
          at = next;
        }
        return length - REPLY_BODY;
      },
    );
    const release = wire.encode({ operation: "RELEASEDIR", nodeid });
    const open = wire.encode(
      { operation: "OPENDIR", nodeid, body: { flags: O_DIRECTORY } },
      passHandle([read, release]),
    );
    const readPage = this.#step(read);
    const readRest = (): Awaitable<unknown> => andThen(readPage(), (bytes) => bytes > 0 && readRest());
    const listAll = inTurn(this.#step(open), readRest, this.#step(release));
    return () => {
      names = 0;
      read.view.setBigUint64(READ_OFFSET, 0n);
      return andThen(listAll(), () => names);
    };
  }

  async file(path: string, size: number, writing: boolean): Promise<BlockFile> {
    if (size > this.#maxWrite) throw new Unsupported("a block is larger than max_write");
    const wire = this.#wire;
    const { nodeid } = await this.#files.stat(path);
    const flags = writing ? O_WRONLY : O_RDONLY;
    const data = Buffer.alloc(size);
    const request = writing
      ? wire.encode({ operation: "WRITE", nodeid, body: { size, flags }, data }, ({ bytes }) =>
          bytes.readUInt32LE(REPLY.written),
        )
      : wire.encode({ operation: "READ", nodeid, body: { size, flags } }, (reply) => copyData(reply, data));
    const { users, close } = this.#closing(nodeid, flags);
    await this.#step(wire.encode({ operation: "OPEN", nodeid, body: { flags } }, passHandle([request, ...users])))();
    const send = this.#step(request);
    return {
      buffer: writing ? request.bytes.subarray(-size) : data,
      direct: true,
      transfer(offset) {
        request.view.setUint32(writing ? WRITE_OFFSET : READ_OFFSET, offset, true);
        return send();
      },
      close,
    };
  }

  #step(request: Encoded): Step<number> {
    const wire = this.#wire;
    const succeed = (result: number) => check(result, request.operation);
    return () => andThen(wire.send(request), succeed);
  }

  /** `users` need the handle before `close` runs. As in the kernel, FLUSH is sent until it is declined. */
  #closing(nodeid: bigint, flags: number): { users: Encoded[]; close: Step } {
    const wire = this.#wire;
    const flush = wire.encode({ operation: "FLUSH", nodeid });
    const release = wire.encode({ operation: "RELEASE", nodeid, body: { flags } });
    let declined = false;
    const flushed = (result: number) => {
      declined = result === -Errno.ENOSYS;
      if (!declined) check(result, "FLUSH");
    };
    const close = inTurn(() => declined || andThen(wire.send(flush), flushed), this.#step(release));
    return { users: [flush, release], close };
  }
}
