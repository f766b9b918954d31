// Version 3 of SFTP, on any stream. The client in ssh2 takes names for UTF-8, and would merge those that are not.
import type { Duplex } from "node:stream";
import { errno } from "fusewire";
import { decodeName, encodeName } from "fusewire/protocol"; // UTF-8 that keeps any other bytes too

// biome-ignore format: a table
const REQUESTS = {
  open: 3, close: 4, read: 5, write: 6, lstat: 7, fstat: 8, setstat: 9, fsetstat: 10, opendir: 11, readdir: 12,
  remove: 13, mkdir: 14, rmdir: 15, readlink: 19, symlink: 20,
};
const [INIT, VERSION, STATUS, EXTENDED] = [1, 2, 101, 200];
const [HAS_SIZE, HAS_OWNER, HAS_MODE, HAS_TIMES] = [1, 2, 4, 8];
const ERRNO_OF_STATUS = { 1: "ENODATA", 2: "ENOENT", 3: "EACCES", 8: "EOPNOTSUPP" } as const; // 1 is the end of a file.

/** Times are in seconds, and come both or not at all. */
export type Attributes = Partial<Record<"size" | "mode" | "atime" | "mtime", number>>;
export type Session = Awaited<ReturnType<typeof startSession>>;
/** A number takes 32 bits, and a bigint 64. */
type Field = number | bigint | string | Uint8Array | Attributes;

function encode(field: Field): Uint8Array[] {
  if (typeof field === "string") return encode(encodeName(field));
  if (field instanceof Uint8Array) return [...encode(field.length), field];
  if (typeof field === "bigint") return [Number(field >> 32n), Number(field & 0xffffffffn)].flatMap(encode);
  if (typeof field === "number") return [Buffer.from([field >>> 24, field >>> 16, field >>> 8, field])];
  const { size, mode, atime, mtime } = field;
  const flags =
    (size === undefined ? 0 : HAS_SIZE) | (mode === undefined ? 0 : HAS_MODE) | (mtime === undefined ? 0 : HAS_TIMES);
  return [flags, size === undefined ? size : BigInt(size), mode, atime, mtime].flatMap((value) =>
    value === undefined ? [] : encode(value),
  );
}

/** Gives a reply's fields in turn. */
function reader(packet: Buffer) {
  let at = 1;
  function take(length: number): Buffer {
    if (at + length > packet.length) throw errno("EPROTO", "the server's reply is cut short");
    at += length;
    return packet.subarray(at - length, at);
  }
  const u32 = () => take(4).readUInt32BE();
  const u64 = () => take(8).readBigUInt64BE();
  const bytes = () => take(u32());
  function attributes(): Attributes {
    const flags = u32();
    const size = flags & HAS_SIZE ? Number(u64()) : undefined;
    if (flags & HAS_OWNER) take(8);
    const mode = flags & HAS_MODE ? u32() : undefined;
    const [atime, mtime] = flags & HAS_TIMES ? [u32(), u32()] : [];
    for (let extras = flags < 2 ** 31 ? 0 : 2 * u32(); extras > 0; extras--) bytes();
    return { size, mode, atime, mtime };
  }
  return {
    type: packet[0],
    u32,
    u64,
    bytes,
    text: () => decodeName(bytes()),
    attributes,
    hasMore: () => at < packet.length,
  };
}

type Reply = ReturnType<typeof reader>;

/** Every call settles, and fails with an errno. Once the stream has ended, that is ENOTCONN. */
export async function startSession(stream: Duplex) {
  const waiting = new Map<number, { resolve(reply: Reply): void; reject(error: unknown): void }>();
  let lastId = 0;
  let lost = false;

  async function receive(): Promise<void> {
    let unread = Buffer.alloc(0);
    for await (const chunk of stream) {
      unread = Buffer.concat([unread, chunk]);
      while (unread.length >= 4 && unread.length >= 4 + unread.readUInt32BE()) {
        const reply = reader(unread.subarray(4, 4 + unread.readUInt32BE()));
        unread = unread.subarray(4 + unread.readUInt32BE());
        const id = reply.u32();
        waiting.get(reply.type === VERSION ? 0 : id)?.resolve(reply);
      }
    }
  }

  function lose(): void {
    lost = true;
    for (const { reject } of waiting.values()) reject(errno("ENOTCONN"));
  }

  async function exchange(id: number, type: number, fields: Field[], signal?: AbortSignal): Promise<Reply> {
    if (lost) throw errno("ENOTCONN");
    signal?.throwIfAborted();
    const body = Buffer.concat([Buffer.of(type), ...fields.flatMap(encode)]);
    const abort = () => waiting.get(id)?.reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    try {
      return await new Promise<Reply>((resolve, reject) => {
        waiting.set(id, { resolve, reject });
        stream.write(Buffer.concat(encode(body)));
      });
    } finally {
      waiting.delete(id);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** With a signal, the caller's Ctrl-C ends the wait. The server still does the work. */
  async function call(name: keyof typeof REQUESTS | `${string}@openssh.com`, fields: Field[], signal?: AbortSignal) {
    const id = (lastId % 2 ** 31) + 1;
    lastId = id;
    const type: number | undefined = REQUESTS[name as keyof typeof REQUESTS];
    const reply = await exchange(id, type ?? EXTENDED, type ? [id, ...fields] : [id, name, ...fields], signal);
    const status = reply.type === STATUS ? reply.u32() : 0;
    if (status !== 0) throw errno(ERRNO_OF_STATUS[status as 1] ?? "EIO", reply.hasMore() ? reply.text() : undefined);
    return reply;
  }

  receive().then(lose, lose);
  const greeting = await exchange(0, INIT, [3]);
  const extensions = new Map<string, string>();
  while (greeting.hasMore()) extensions.set(greeting.text(), greeting.text());
  const limits = extensions.has("limits@openssh.com") ? await call("limits@openssh.com", []) : undefined;
  const [, maxRead = 0n, maxWrite = 0n] = limits ? [limits.u64(), limits.u64(), limits.u64()] : [];
  return { call, extensions, maxRead: Number(maxRead) || 32_768, maxWrite: Number(maxWrite) || 32_768 };
}
