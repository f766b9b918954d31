// Locks taken on the host's files, so that they also hold against programs that use those directly.

import { OpenFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../filesystem/filesystem.ts";
import type { Request, WaitFields } from "../../filesystem/requests.ts";
import { check } from "../../sys/descriptors.ts";
import { close } from "../../sys/files.ts";
import { findConflict, lockFile, lockRange } from "../../sys/locks.ts";
import type { HostFile } from "./file.ts";
import { reopen } from "./names.ts";

const LONGEST_PAUSE_MS = 50;

/** One description must serve for all of an owner's locks, so it gets the widest access to be had. */
function openForLocking(file: HostFile): number {
  let fd = reopen(file.fd, OpenFlag.O_RDWR);
  if (fd < 0) fd = reopen(file.fd, OpenFlag.O_RDONLY);
  if (fd < 0) fd = reopen(file.fd, OpenFlag.O_WRONLY);
  if (fd < 0) throw errno("ENOLCK");
  return fd;
}

export class HostLocks {
  /** The open file description that holds an owner's POSIX locks on an inode, by `inode:owner`. */
  readonly #descriptions = new Map<string, number>();
  /** What wakes each waiting request, and the inode that it waits for. */
  readonly #waiting = new Map<() => void, number>();

  readonly handlers: Pick<Filesystem<HostFile>, "getlk" | "setlk" | "flock"> = {
    getlk: (request) =>
      findConflict(this.#descriptions.get(`${request.inode}:${request.owner}`) ?? request.handle.fd, request),
    setlk: (request) => this.#acquire(request, () => this.#lockRange(request)),
    flock: (request) => this.#acquire(request, () => lockFile(request.handle.fd, request.type)),
  };

  close(): void {
    for (const fd of this.#descriptions.values()) close(fd);
    this.#descriptions.clear();
  }

  #lockRange(request: RequestOf<"setlk", HostFile>): number {
    const key = `${request.inode}:${request.owner}`;
    const known = this.#descriptions.get(key);
    if (known === undefined && request.type === "unlock") return 0;
    const fd = known ?? openForLocking(request.handle);
    const result = lockRange(fd, request);
    const unlockedAll = request.type === "unlock" && request.start === 0 && request.end === Infinity;
    if (unlockedAll || (result < 0 && known === undefined)) {
      this.#descriptions.delete(key);
      close(fd);
    } else {
      this.#descriptions.set(key, fd);
    }
    return result;
  }

  #acquire(request: LockRequest, tryLock: () => number): Awaitable<void> {
    const result = tryLock();
    if (result === -Errno.EAGAIN && request.wait) return this.#keepTrying(request, tryLock);
    this.#changed(request.inode, result);
  }

  /**
   * A blocking call would take up a thread for each waiter, and could not be interrupted. Any signal ends this wait, as
   * on a disk: the kernel runs the program's handler, and starts the call again under SA_RESTART.
   */
  async #keepTrying({ inode, caller: { signal } }: LockRequest, tryLock: () => number): Promise<void> {
    for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      if (!signal.aborted) await this.#pause(inode, pause, signal);
      signal.throwIfAborted();
      const result = tryLock();
      if (result !== -Errno.EAGAIN) return this.#changed(inode, result);
    }
  }

  #pause(inode: number, milliseconds: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        clearTimeout(timer);
        signal.removeEventListener("abort", wake);
        this.#waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, milliseconds);
      signal.addEventListener("abort", wake);
      this.#waiting.set(wake, inode);
    });
  }

  /** Any change may have freed a range: a write lock can turn into a read lock. */
  #changed(inode: number, result: number): void {
    check(result, "lock");
    for (const [wake, wanted] of this.#waiting) if (wanted === inode) wake();
  }
}

type LockRequest = Request & WaitFields & { readonly inode: number };
