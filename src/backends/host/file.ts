import { ACCESS_MODE_MASK, OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import { FileType } from "../../filesystem/attributes.ts";
import { type Awaitable, andThen, isPromiseLike } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type * as Io from "../../filesystem/requests.ts";
import { ITSELF, openat } from "../../sys/at.ts";
import { check, duplicate } from "../../sys/descriptors.ts";
import * as sys from "../../sys/files.ts";
import { isOwnThread } from "../../sys/process/threads.ts";
import { Gate } from "../concurrency.ts";
import { reopen } from "./names.ts";
import { acting, dropSetIdFor, type Rights } from "./rights.ts";

/** The kernel sets this among the flags when it opens a program to run it, which takes no right to read. */
export const FOR_EXECUTION = 0x20;

/** A copy on this thread holds up every other request. Callers go on after a short count. */
const LONGEST_COPY_HERE = 8 * 1024 * 1024;

/** koffi refuses calls when too many are outstanding, so the rest wait here. */
const pool = new Gate(64);

/** Makes a call without holding up other requests. Gives its result or a negative errno. */
export function callSlowly<Arguments extends unknown[]>(
  { pid }: Io.Caller,
  call: sys.SlowCall<Arguments>,
  ...values: Arguments
): Awaitable<number> {
  // The pool's threads may all be callers like this one, waiting for their replies.
  const mayBePoolThread = pid !== process.pid && isOwnThread(pid);
  return mayBePoolThread ? call.here(...values) : pool.pass(() => call.onPool(...values));
}

/**
 * The flags of an open that the host file shares. The kernel follows O_SYNC writes with an fsync, says of each write
 * whether it appends, and has no aligned buffers for O_DIRECT.
 */
export function hostFlags(flags: number): number {
  return flags & (ACCESS_MODE_MASK | OpenFlag.O_NOATIME);
}

/** The kernel opens FIFOs and devices itself. Opening one here could block. */
export function requireRegularFile(type: number): void {
  if (type !== FileType.file) throw errno(type === FileType.directory ? "EISDIR" : "ENXIO");
}

/** An open file or directory of the host. */
export class HostFile {
  readonly fd: number;
  /** Whom the calls on it are made as: its opener, where that is not the server. */
  rights: Rights = undefined;
  /** Its size says nothing of its content, so the kernel must ask for every read. */
  isUnsized = false;
  /** The calls on other threads that use `fd`. */
  #running: Set<PromiseLike<unknown>> | undefined;

  constructor(fd: number) {
    this.fd = fd;
  }

  /** Opens the regular file behind a descriptor, given the caller's flags. */
  static open(held: number, flags: number, extraFlags = 0): HostFile {
    let fd = reopen(held, hostFlags(flags) | extraFlags);
    // An append-only file insists on O_APPEND, and only a file's owner may ask for O_NOATIME.
    if (fd === -Errno.EPERM) fd = reopen(held, (flags & (ACCESS_MODE_MASK | OpenFlag.O_APPEND)) | extraFlags);
    return new HostFile(check(fd, "open"));
  }

  static openDirectory(held: number, flags = 0): HostFile {
    const fd = openat(held, ITSELF, OpenFlag.O_DIRECTORY | (flags & OpenFlag.O_NOATIME));
    // The quick way needs the right to search, which listing does not.
    if (fd === -Errno.EACCES || fd === -Errno.EPERM) return HostFile.open(held, flags, OpenFlag.O_DIRECTORY);
    return new HostFile(check(fd, "open"));
  }

  /** Only a source with rules of its own, for which the rights have groups, minds who reads. */
  read(request: Io.ReadFields): Buffer {
    return this.rights?.groups ? acting(this.rights, () => this.#read(request)) : this.#read(request);
  }

  #read({ offset, size, allocate }: Io.ReadFields): Buffer {
    const buffer = allocate();
    let filled = 0;
    // The kernel takes a short reply for the end of the file, so only a read of nothing may end this.
    while (filled < size) {
      const rest = filled === 0 ? buffer : buffer.subarray(filled);
      const count = check(sys.pread(this.fd, rest, size - filled, offset + filled), "read");
      filled += count;
      if (count === 0 || this.isUnsized) return buffer.subarray(0, filled);
    }
    return buffer;
  }

  write({ offset, data, append, caller }: Io.WriteFields & Io.Request): number {
    if (this.rights) dropSetIdFor(caller, this.fd);
    const write = () => (append ? sys.append(this.fd, data) : sys.pwrite(this.fd, data, data.length, offset));
    return check(acting(this.rights, write), "write");
  }

  seek({ offset, find }: Io.LseekFields): number {
    return check(sys.lseek(this.fd, offset, find === "data" ? sys.Whence.DATA : sys.Whence.HOLE), "lseek");
  }

  sync({ dataOnly, caller }: Io.FsyncFields & Io.Request): Awaitable<number> {
    return this.#finish("fsync", callSlowly(caller, dataOnly ? sys.fdatasync : sys.fsync, this.fd));
  }

  /** Reports what closing the file would, and leaves it open. */
  flush({ caller }: Io.Request): Awaitable<number> {
    return this.#finish("close", callSlowly(caller, sys.slowClose, duplicate(this.fd)));
  }

  allocate({
    offset,
    length,
    keepSize,
    punchHole,
    zeroRange,
    caller,
  }: Io.FallocateFields & Io.Request): Awaitable<number> {
    const { KEEP_SIZE, PUNCH_HOLE, ZERO_RANGE } = sys.FallocateFlag;
    const mode = (keepSize ? KEEP_SIZE : 0) | (punchHole ? PUNCH_HOLE : 0) | (zeroRange ? ZERO_RANGE : 0);
    return this.#finish("fallocate", this.#takeSpace(caller, sys.fallocate, this.fd, mode, offset, length));
  }

  copyTo(
    target: HostFile,
    { offset, targetOffset, length, caller }: Io.CopyFields<unknown> & Io.Request,
  ): Awaitable<number> {
    const from = sys.offsetPointer(offset);
    const to = sys.offsetPointer(targetOffset);
    const count = target.rights ? Math.min(length, LONGEST_COPY_HERE) : length;
    const copied = target.#takeSpace(caller, sys.copyFileRange, this.fd, from, target.fd, to, count, 0);
    target.#stayOpenFor(copied);
    return this.#finish("copy_file_range", copied);
  }

  /** Closes the descriptor once no call uses it. A request that timed out leaves its call running. */
  close(): Awaitable<unknown> {
    if (!this.#running?.size) return sys.close(this.fd);
    return Promise.allSettled(this.#running).then(() => this.close());
  }

  /** The pool's threads have the server's rights, so another user's call runs here. */
  #takeSpace<Arguments extends unknown[]>(caller: Io.Caller, call: sys.SlowCall<Arguments>, ...values: Arguments) {
    if (!this.rights) return callSlowly(caller, call, ...values);
    dropSetIdFor(caller, this.fd);
    return acting(this.rights, () => call.here(...values));
  }

  #finish(name: string, call: Awaitable<number>): Awaitable<number> {
    this.#stayOpenFor(call);
    return andThen(call, (result) => check(result, name));
  }

  #stayOpenFor(call: Awaitable<number>): void {
    if (!isPromiseLike(call)) return;
    this.#running ??= new Set();
    this.#running.add(call);
    const done = () => this.#running?.delete(call);
    call.then(done, done);
  }
}

/** The handlers that need nothing but the open file. */
export const openFileHandlers = {
  read: (request: Opened<Io.ReadFields>) => request.handle.read(request),
  write: (request: Opened<Io.WriteFields>) => request.handle.write(request),
  lseek: (request: Opened<Io.LseekFields>) => request.handle.seek(request),
  fsync: (request: Opened<Io.FsyncFields>) => request.handle.sync(request),
  fsyncdir: (request: Opened<Io.FsyncFields>) => request.handle.sync(request),
  fallocate: (request: Opened<Io.FallocateFields>) => request.handle.allocate(request),
  copyFileRange: (request: Opened<Io.CopyFields<HostFile>>) => request.handle.copyTo(request.targetHandle, request),
};

type Opened<Fields> = Fields & Io.Request & Io.WithHandle<HostFile>;
