// Locks that belong to an open file description. No call here waits: a conflict is -EAGAIN.

import { constants } from "node:os";
import { Struct } from "typed-struct";
import { Errno } from "../../protocol/errno.ts";
import type { Lock, LockType } from "../filesystem/requests.ts";
import { check, fcntl } from "./descriptors.ts";
import { bind } from "./native.ts";

const Flock = new Struct("flock")
  .Int16LE("type")
  .Int16LE("whence")
  .UInt32LE("padding")
  .BigInt64LE("start")
  .BigInt64LE("length")
  .Int32LE("pid")
  .UInt32LE("tail")
  .compile();

const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const RANGE_TYPES = { read: 0, write: 1, unlock: 2 } as const;
const FLOCK_OPERATIONS = { read: 1, write: 2, unlock: 8 } as const;
const LOCK_NB = 4;

const fcntlOnRange = bind<[fd: number, command: number, lock: Uint8Array]>("int fcntl(int, int, void *)");
const flock = bind<[fd: number, operation: number]>("int flock(int, int)");
const rangeBytes = Buffer.alloc(Flock.baseSize);
const range = new Flock(rangeBytes);

function control(fd: number, command: number, { type, start, end }: Lock): number {
  range.type = RANGE_TYPES[type];
  range.start = BigInt(start);
  range.length = end === Infinity ? 0n : BigInt(end - start + 1);
  range.pid = 0;
  return fcntlOnRange(fd, command, rangeBytes);
}

export function lockRange(fd: number, lock: Lock): number {
  return control(fd, F_OFD_SETLK, lock);
}

/** A lock that stands in the way. Its `pid` is 0 if it belongs to an open file description. */
export function findConflict(fd: number, lock: Lock): Lock | undefined {
  check(control(fd, F_OFD_GETLK, lock), "fcntl");
  if (range.type === RANGE_TYPES.unlock) return undefined;
  const last = range.length === 0n ? Infinity : Number(range.start + range.length - 1n);
  return {
    type: range.type === RANGE_TYPES.read ? "read" : "write",
    start: Math.min(Number(range.start), Number.MAX_SAFE_INTEGER),
    end: last > Number.MAX_SAFE_INTEGER ? Infinity : last,
    pid: Math.max(range.pid, 0),
  };
}

export function lockFile(fd: number, type: LockType): number {
  return flock(fd, FLOCK_OPERATIONS[type] | LOCK_NB);
}

const F_SETSIG = 10;
const F_SETLEASE = 1024;

/**
 * Whether any process has a regular file open for writing, or mapped so, which a read lease tells by being refused.
 * Undefined where there are no leases: they are for the file's owner and for root.
 */
export function isOpenForWriting(fd: number): boolean | undefined {
  // A writer who comes meanwhile would send SIGIO, which kills. This one is ignored.
  if (fcntl(fd, F_SETSIG, constants.signals.SIGURG) < 0) return undefined;
  const result = fcntl(fd, F_SETLEASE, RANGE_TYPES.read);
  if (result < 0) return result === -Errno.EAGAIN ? true : undefined;
  fcntl(fd, F_SETLEASE, RANGE_TYPES.unlock);
  return false;
}
