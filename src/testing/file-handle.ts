import { ACCESS_MODE_MASK, OpenFlag } from "../../protocol/call-flags.ts";
import { FsyncFlag, InitFlag, OpenReplyFlag, WriteFlag } from "../../protocol/constants.ts";
import { chmod, type Dirent, direntOf, type NewTime, type Stats, statsOf, truncate, utimes } from "./attributes.ts";
import { CallError, unless } from "./errors.ts";
import type { Inode } from "./inodes.ts";
import type { Kernel } from "./kernel.ts";
import { declinedAs } from "./names.ts";
import type { CallerOptions } from "./options.ts";
import { type Syscall, syscall } from "./syscall.ts";

const PAGE = 4096;
const DIRECT_CHUNK = 128 * 1024;

const FallocateFlag = { keepSize: 0x1, punchHole: 0x2, zeroRange: 0x10 } as const;

export type Data = string | Uint8Array;

export const bytesOf = (data: Data): Uint8Array => (typeof data === "string" ? Buffer.from(data) : data);

/** An open file or directory, like that of `node:fs/promises`. A `position` of null means the file's own. */
export class FileHandle {
  /** The path that it was opened by. */
  readonly path: string;
  /** The filesystem asked for reads that ignore the size. */
  readonly directIo: boolean;
  readonly #kernel: Kernel;
  readonly #caller: CallerOptions;
  readonly #inode: Inode;
  readonly #flags: number;
  readonly #fh: bigint;
  readonly #seekable: boolean;
  #position = 0;

  /** @internal */
  constructor(call: Syscall, path: string, inode: Inode, flags: number, opened: { fh: bigint; open_flags: number }) {
    this.path = path;
    this.directIo = (opened.open_flags & OpenReplyFlag.DIRECT_IO) !== 0;
    this.#kernel = call.kernel;
    this.#caller = call.caller;
    this.#inode = inode;
    this.#flags = flags & ~(OpenFlag.O_CREAT | OpenFlag.O_EXCL | OpenFlag.O_TRUNC);
    this.#fh = opened.fh;
    this.#seekable = (opened.open_flags & OpenReplyFlag.NONSEEKABLE) === 0;
    inode.pins++;
    call.kernel.openFiles.add(this);
  }

  async read<Bytes extends Uint8Array>(
    buffer: Bytes,
    offset = 0,
    length = buffer.length - offset,
    position: number | null = null,
  ): Promise<{ bytesRead: number; buffer: Bytes }> {
    if (offset + length > buffer.length) throw new RangeError(`${length} bytes at ${offset} do not fit the buffer`);
    const data = await this.#call("read", (call) => this.#read(call, length, position));
    buffer.set(data, offset);
    return { bytesRead: data.length, buffer };
  }

  /** Reads from the file's position to its end. */
  readFile(): Promise<Buffer>;
  readFile(encoding: BufferEncoding): Promise<string>;
  async readFile(encoding?: BufferEncoding): Promise<Buffer | string> {
    const data = await this.#call("read", async (call) => {
      if (!this.directIo) return this.#read(call, Number.MAX_SAFE_INTEGER, null);
      const chunks: Buffer[] = [];
      const checkTime = this.#deadline();
      do {
        checkTime();
        chunks.push(await this.#read(call, DIRECT_CHUNK, null));
      } while (chunks.at(-1)?.length);
      return Buffer.concat(chunks);
    });
    return encoding ? data.toString(encoding) : data;
  }

  write(text: string, position?: number | null): Promise<{ bytesWritten: number }>;
  write(
    data: Uint8Array,
    offset?: number,
    length?: number,
    position?: number | null,
  ): Promise<{ bytesWritten: number }>;
  async write(data: Data, second?: number | null, length?: number, position?: number | null) {
    const start = second ?? 0;
    const [bytes, at] =
      typeof data === "string"
        ? [Buffer.from(data), second]
        : [data.subarray(start, length === undefined ? undefined : start + length), position];
    const write = (call: Syscall) => call.locked([this.#inode], () => this.#write(call, bytes, at ?? null));
    return { bytesWritten: await this.#call("write", write) };
  }

  /** Writes all of the data at the file's position. */
  async writeFile(data: Data): Promise<void> {
    const bytes = bytesOf(data);
    for (let done = 0; done < bytes.length; ) done += (await this.write(bytes, done)).bytesWritten;
  }

  /** As in the kernel, `getattr` is not given the handle. */
  stat(): Promise<Stats> {
    return this.#call("fstat", async (call) => statsOf(await call.getattr(this.#inode)));
  }

  truncate(size = 0): Promise<void> {
    return this.#call("ftruncate", (call) => {
      if (this.#access === OpenFlag.O_RDONLY) throw new CallError("EINVAL", "the file is not open for writing");
      return truncate(call, this.#inode, size, this.#fh);
    });
  }

  /** As fallocate(2). `punchHole` implies `keepSize`. Fails with EOPNOTSUPP if the filesystem lacks it, or the mode. */
  fallocate(
    offset: number,
    length: number,
    options: { readonly keepSize?: boolean; readonly punchHole?: boolean; readonly zeroRange?: boolean } = {},
  ): Promise<void> {
    const { punchHole, zeroRange, keepSize } = options;
    const mode =
      (keepSize || punchHole ? FallocateFlag.keepSize : 0) |
      (punchHole ? FallocateFlag.punchHole : 0) |
      (zeroRange ? FallocateFlag.zeroRange : 0);
    return this.#call("fallocate", async (call) => {
      if (offset < 0 || length <= 0) throw new CallError("EINVAL", "the range is empty or negative");
      if (punchHole && zeroRange) throw new CallError("EOPNOTSUPP", "punchHole and zeroRange exclude each other");
      if (this.#access === OpenFlag.O_RDONLY) throw new CallError("EBADF", "the file is not open for writing");
      const request = { operation: "FALLOCATE", body: { fh: this.#fh, offset, length, mode } } as const;
      await call.locked([this.#inode], () => call.send(this.#inode, request)).catch(declinedAs("EOPNOTSUPP"));
    });
  }

  /**
   * As copy_file_range(2), which may stop short. Fails with EOPNOTSUPP if the filesystem has no `copyFileRange`, where
   * the kernel would read and write instead.
   */
  copyFileRange(
    target: FileHandle,
    offset: number,
    targetOffset: number,
    length: number,
  ): Promise<{ bytesCopied: number }> {
    return this.#call("copy_file_range", async (call) => {
      const writes = target.#access !== OpenFlag.O_RDONLY && !(target.#flags & OpenFlag.O_APPEND);
      if (this.#access === OpenFlag.O_WRONLY || !writes || !this.#kernel.openFiles.has(target)) {
        throw new CallError(
          "EBADF",
          "the source must be open for reading, and the target for writing but not appending",
        );
      }
      if (this.#inode.isDirectory) throw new CallError("EISDIR", "is a directory");
      const len = Math.min(length, Number((await call.getattr(this.#inode, this.#fh)).size) - offset);
      const overlaps = this.#inode === target.#inode && Math.abs(offset - targetOffset) < len;
      if (overlaps || Math.min(offset, targetOffset, length) < 0) {
        throw new CallError("EINVAL", "the ranges overlap, or are negative");
      }
      if (len <= 0) return { bytesCopied: 0 };
      const to = { nodeid_out: target.#inode.id, fh_out: target.#fh, off_out: targetOffset };
      const request = { operation: "COPY_FILE_RANGE", body: { fh_in: this.#fh, off_in: offset, ...to, len } } as const;
      const reply = await call
        .locked([target.#inode], () => call.send(this.#inode, request))
        .catch(declinedAs("EOPNOTSUPP"));
      return { bytesCopied: reply.body.size };
    });
  }

  chmod(mode: number): Promise<void> {
    return this.#call("fchmod", (call) => chmod(call, this.#inode, mode));
  }

  utimes(atime: NewTime, mtime: NewTime): Promise<void> {
    return this.#call("futimes", (call) => utimes(call, this.#inode, atime, mtime));
  }

  sync(): Promise<void> {
    return this.#sync(0);
  }

  datasync(): Promise<void> {
    return this.#sync(FsyncFlag.FDATASYNC);
  }

  /**
   * Lists an open directory from its start, without `.` and `..`, asking for one page at a time. With `plus` it uses
   * READDIRPLUS, if the filesystem has `readdirplus`.
   */
  async *entries({ plus = true }: { readonly plus?: boolean | undefined } = {}): AsyncGenerator<Dirent> {
    const agreed = this.#kernel.dispatcher.session.agreement?.flags ?? 0n;
    const operation = plus && agreed & InitFlag.DO_READDIRPLUS ? "READDIRPLUS" : "READDIR";
    for (let offset: bigint | undefined = 0n; offset !== undefined; ) {
      const page = await this.#page(operation, offset);
      for (const entry of page) if (entry.name !== "." && entry.name !== "..") yield direntOf(entry);
      offset = page.at(-1)?.off;
    }
  }

  /** Sends FLUSH, whose error it gives, and then RELEASE. Unlike close(2), it waits for both. */
  async close(): Promise<void> {
    if (!this.#kernel.openFiles.has(this)) return;
    const request = { operation: "FLUSH", body: { fh: this.#fh, lock_owner: 1n } } as const;
    const flush = (call: Syscall) => unless(call.send(this.#inode, request), "ENOSYS");
    try {
      // The kernel sends a FLUSH even for a caller that has been interrupted.
      if (!this.#inode.isDirectory) await this.#call("close", flush, { ...this.#caller, signal: undefined });
    } finally {
      await FileHandle.release(this);
    }
  }

  /**
   * Closes without a FLUSH, as the kernel does when an open fails halfway. Static, to keep it from users.
   * @internal
   */
  static async release(file: FileHandle): Promise<void> {
    if (!file.#kernel.openFiles.delete(file)) return;
    const inode = file.#inode;
    const operation = inode.isDirectory ? "RELEASEDIR" : "RELEASE";
    await syscall(file.#kernel, { uid: 0, gid: 0 }, "close", [file.path], (call) => {
      call.pinned.push(inode);
      return call.send(inode, { operation, pid: 0, body: { fh: file.#fh, flags: file.#flags } });
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #access(): number {
    return this.#flags & ACCESS_MODE_MASK;
  }

  #call<Result>(name: string, body: (call: Syscall) => Promise<Result>, caller = this.#caller): Promise<Result> {
    return syscall(this.#kernel, caller, name, [this.path], (call) => {
      if (!this.#kernel.openFiles.has(this)) throw new CallError("EBADF", "the file is closed");
      return body(call);
    });
  }

  /** Handlers that answer at once leave no timer a turn, so a loop over them must watch the clock itself. */
  #deadline(): () => void {
    const { timeout } = this.#kernel;
    const end = performance.now() + timeout * 1000;
    const problem = `no end after ${timeout} s; read must return no bytes at the end of the file`;
    return () => {
      if (performance.now() > end) throw new CallError("ETIMEDOUT", problem, "READ");
    };
  }

  #page(operation: "READDIR" | "READDIRPLUS", offset: bigint) {
    return this.#call("readdir", async (call) => {
      const directory = this.#inode;
      if (!directory.isDirectory) throw new CallError("ENOTDIR", "not a directory");
      const body = { fh: this.#fh, offset, size: PAGE };
      if (operation === "READDIR") return (await call.send(directory, { operation, body })).entries;
      const { entries } = await call.send(directory, { operation, body });
      for (const { name, entry_out } of entries) if (entry_out.nodeid !== 0n) call.enter(directory, name, entry_out);
      return entries;
    });
  }

  #sync(fsync_flags: number): Promise<void> {
    const operation = this.#inode.isDirectory ? "FSYNCDIR" : "FSYNC";
    return this.#call("fsync", async (call) => {
      await unless(call.send(this.#inode, { operation, body: { fh: this.#fh, fsync_flags } }), "ENOSYS");
    });
  }

  #startOf(position: number | null): number {
    if (position !== null && !this.#seekable) throw new CallError("ESPIPE", "the file is not seekable");
    if (position !== null && position < 0) throw new CallError("EINVAL", "the position is negative");
    return position ?? this.#position;
  }

  /** A cached read asks for whole pages and shows nothing past the size. A short reply ends any read. */
  async #read(call: Syscall, length: number, position: number | null): Promise<Buffer> {
    if (this.#access === OpenFlag.O_WRONLY) throw new CallError("EBADF", "the file is not open for reading");
    if (this.#inode.isDirectory) throw new CallError("EISDIR", "is a directory");
    const start = this.#startOf(position);
    const unit = this.directIo ? 1 : PAGE;
    const limit = this.directIo ? Infinity : Number((await call.getattr(this.#inode, this.#fh)).size);
    const end = Math.min(start + length, limit);
    if (end - start >= 2 ** 31) throw new CallError("EFBIG", "one read takes less than 2 GiB");
    const first = start - (start % unit);
    const most = this.#kernel.maxWrite - (this.#kernel.maxWrite % unit);
    const chunks: Uint8Array[] = [];
    for (let offset = first; start < end && offset < end; offset += most) {
      const size = Math.min(most, Math.ceil((end - offset) / unit) * unit);
      const body = { fh: this.#fh, offset, size, flags: this.#flags };
      const { data } = await call.send(this.#inode, { operation: "READ", body });
      chunks.push(data);
      if (data.length < size) break;
    }
    const data = Buffer.concat(chunks).subarray(start - first, Math.max(end - first, 0));
    if (position === null) this.#position += data.length;
    return data;
  }

  async #write(call: Syscall, bytes: Uint8Array, position: number | null): Promise<number> {
    if (this.#access === OpenFlag.O_RDONLY) throw new CallError("EBADF", "the file is not open for writing");
    let start = this.#startOf(position);
    if (this.#flags & OpenFlag.O_APPEND) start = Number((await call.getattr(this.#inode, this.#fh)).size);
    const write_flags = call.uid === 0 ? 0 : WriteFlag.KILL_SUIDGID;
    let done = 0;
    while (done < bytes.length) {
      const data = bytes.subarray(done, done + this.#kernel.maxWrite);
      const body = { fh: this.#fh, offset: start + done, flags: this.#flags, write_flags };
      const { size } = (await call.send(this.#inode, { operation: "WRITE", body, data })).body;
      if (size === 0) throw new CallError("EIO", "write returned 0; return nothing, or the count written", "WRITE");
      done += size;
      if (size < data.length) break;
    }
    if (position === null) this.#position = start + done;
    return done;
  }
}
