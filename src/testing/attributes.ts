import { types } from "node:util";
import { SetattrFlag } from "../../protocol/constants.ts";
import type { Attr } from "../../protocol/struct-types.ts";
import type { RequestInput } from "../../protocol/types.ts";
import { FileType, typeOf } from "../filesystem/attributes.ts";
import { CallError } from "./errors.ts";
import type { Inode } from "./inodes.ts";
import { Access, type Syscall } from "./syscall.ts";

const BILLION = 1_000_000_000n;

/** What a stat and a listing both say of a file. */
interface Kind {
  /** For a listing's entry, only the type bits, or 0 if the filesystem gave none. */
  readonly mode: number;
  /** A bigint, since inode numbers need not fit a number. */
  readonly ino: bigint;
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
}

/** A listing's entry, like `fs.Dirent`. */
export interface Dirent extends Kind {
  readonly name: string;
}

/** Like `fs.Stats`, with the exact times of `fs.BigIntStats` too. */
export interface Stats extends Kind {
  readonly size: number;
  readonly blocks: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly blksize: number;
  readonly atime: Date;
  readonly mtime: Date;
  readonly ctime: Date;
  readonly atimeMs: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  readonly atimeNs: bigint;
  readonly mtimeNs: bigint;
  readonly ctimeNs: bigint;
}

class Typed implements Kind {
  readonly mode: number;
  readonly ino: bigint;

  constructor(mode: number, ino: bigint) {
    this.mode = mode;
    this.ino = ino;
  }

  isFile(): boolean {
    return typeOf(this.mode) === FileType.file;
  }

  isDirectory(): boolean {
    return typeOf(this.mode) === FileType.directory;
  }

  isSymbolicLink(): boolean {
    return typeOf(this.mode) === FileType.symlink;
  }
}

export function direntOf({ name, type, ino }: { name: string; type: number; ino: bigint }): Dirent {
  return Object.assign(new Typed(type << 12, ino), { name });
}

export function statsOf(attr: Attr): Stats {
  const time = (seconds: bigint, nanoseconds: number) => BigInt.asIntN(64, seconds) * BILLION + BigInt(nanoseconds);
  const milliseconds = (ns: bigint) => Number(ns / 1_000_000n) + Number(ns % 1_000_000n) / 1e6;
  const atimeNs = time(attr.atime, attr.atimensec);
  const mtimeNs = time(attr.mtime, attr.mtimensec);
  const ctimeNs = time(attr.ctime, attr.ctimensec);
  const [atimeMs, mtimeMs, ctimeMs] = [milliseconds(atimeNs), milliseconds(mtimeNs), milliseconds(ctimeNs)];
  const { nlink, uid, gid, rdev, blksize } = attr;
  return Object.assign(new Typed(attr.mode, attr.ino), {
    ...{ size: Number(attr.size), blocks: Number(attr.blocks), nlink, uid, gid, rdev, blksize },
    ...{ atimeNs, mtimeNs, ctimeNs, atimeMs, mtimeMs, ctimeMs },
    ...{ atime: new Date(atimeMs), mtime: new Date(mtimeMs), ctime: new Date(ctimeMs) },
  });
}

type Change = NonNullable<RequestInput<"SETATTR">["body"]>;

async function setattr(call: Syscall, inode: Inode, body: Change): Promise<void> {
  const reply = await call.locked([inode], () => call.send(inode, { operation: "SETATTR", body }));
  call.update(inode, reply.body.attr);
}

function requireOwner(call: Syscall, inode: Inode): void {
  if (!call.owns(inode)) throw new CallError("EPERM", `uid ${call.uid} is not the owner`);
}

export function chmod(call: Syscall, inode: Inode, mode: number): Promise<void> {
  requireOwner(call, inode);
  return setattr(call, inode, { valid: SetattrFlag.MODE, mode: inode.type | (mode & 0o7777) });
}

/** An id of -1 stays as it is. */
export function chown(call: Syscall, inode: Inode, uid: number, gid: number): Promise<void> {
  if (uid !== -1 || gid !== -1) requireOwner(call, inode);
  const keepsOwner = [-1, inode.attr.uid].includes(uid) && [-1, inode.attr.gid, call.gid].includes(gid);
  if (!call.isPrivileged && !keepsOwner) throw new CallError("EPERM", "only root may give a file away");
  const valid =
    (uid === -1 ? 0 : SetattrFlag.UID) |
    (gid === -1 ? 0 : SetattrFlag.GID) |
    (inode.isDirectory ? 0 : SetattrFlag.KILL_SUIDGID);
  return setattr(call, inode, { valid, uid: Math.max(uid, 0), gid: Math.max(gid, 0) });
}

/** `fh` is the open file of an ftruncate(2). */
export function truncate(call: Syscall, inode: Inode, size: number, fh?: bigint): Promise<void> {
  if (inode.isDirectory) throw new CallError("EISDIR", "is a directory");
  if (inode.type !== FileType.file || size < 0) throw new CallError("EINVAL", "not a regular file, or a negative size");
  const valid =
    SetattrFlag.SIZE | (fh === undefined ? 0 : SetattrFlag.FH) | (call.uid === 0 ? 0 : SetattrFlag.KILL_SUIDGID);
  return setattr(call, inode, { valid, size, fh: fh ?? 0n });
}

/** A Date, seconds as in `fs.utimes`, nanoseconds as a bigint, the current time, or undefined for no change. */
export type NewTime = Date | number | bigint | "now" | undefined;

function split(time: NewTime): [seconds: bigint, nanoseconds: number] {
  if (time === undefined) return [0n, 0];
  if (time === "now") return split(new Date());
  if (types.isDate(time)) return split(BigInt(time.getTime()) * 1_000_000n);
  if (typeof time === "number") return split(BigInt(Math.round(time * 1e6)) * 1000n);
  const nanoseconds = ((time % BILLION) + BILLION) % BILLION;
  return [BigInt.asUintN(64, (time - nanoseconds) / BILLION), Number(nanoseconds)];
}

export async function utimes(call: Syscall, inode: Inode, accessed: NewTime, modified: NewTime): Promise<void> {
  if (accessed === undefined && modified === undefined) return;
  if (accessed !== "now" || modified !== "now") requireOwner(call, inode);
  else if (!call.owns(inode)) call.permit(inode, Access.write);
  const flags = (time: NewTime, set: number, now: number) =>
    time === undefined ? 0 : time === "now" ? set | now : set;
  const valid =
    flags(accessed, SetattrFlag.ATIME, SetattrFlag.ATIME_NOW) |
    flags(modified, SetattrFlag.MTIME, SetattrFlag.MTIME_NOW);
  const [atime, atimensec] = split(accessed);
  const [mtime, mtimensec] = split(modified);
  await setattr(call, inode, { valid, atime, atimensec, mtime, mtimensec });
}
