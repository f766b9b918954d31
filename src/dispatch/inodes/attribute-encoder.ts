import { StatxMask } from "../../../protocol/call-flags.ts";
import { Attr, AttrOut, Statx, StatxOut, SxTime } from "../../../protocol/layouts/attributes.ts";
import { EntryOut } from "../../../protocol/layouts/directories.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Attributes, type Entry, FileType, ROOT_INODE, type Time, typeOf } from "../../filesystem/attributes.ts";
import { hasPrivileges } from "../../filesystem/modes.ts";
import type { Settings } from "../connection/index.ts";
import { badResult, checkCount, checkObject, checkU32, isU32, type ReplyWriter } from "../messages/index.ts";
import type { FileEnds } from "./file-ends.ts";
import type { LookupCounts } from "./lookup-counts.ts";
import type { Privileges } from "./privileges.ts";
import { TimeEncoder } from "./time-encoder.ts";

const ATTR = offsetsOf(Attr);
const ATTR_OUT = offsetsOf(AttrOut);
const ENTRY_OUT = offsetsOf(EntryOut);
const STATX = offsetsOf(Statx);
const STATX_OUT = offsetsOf(StatxOut);
const SX_TIME = offsetsOf(SxTime);

const BILLION = 1e9;
const SECTOR = 512;
/** Bit N is set if N, shifted left by 12, is a file type. */
const VALID_TYPES = Object.values(FileType).reduce((bits, type) => bits | (1 << (type >> 12)), 0);

/** The part of a session that encoding uses, or keeps informed. */
interface EncodingSession {
  readonly reply: ReplyWriter;
  readonly settings: Settings;
  readonly privileges: Privileges;
  readonly fileEnds: FileEnds;
  readonly lookups: LookupCounts;
}

/** Encodes attributes into the reply, with the mount's defaults for what a handler leaves out. */
export class AttributeEncoder {
  readonly #reply: ReplyWriter;
  readonly #settings: Settings;
  readonly #setIdInodes: Set<number>;
  readonly #fileEnds: FileEnds;
  readonly #lookups: LookupCounts;
  readonly #mtime = new TimeEncoder();
  readonly #atime = new TimeEncoder();
  readonly #mountedAt = Date.now();

  constructor({ reply, settings, privileges, fileEnds, lookups }: EncodingSession) {
    this.#reply = reply;
    this.#settings = settings;
    this.#setIdInodes = privileges.setId;
    this.#fileEnds = fileEnds;
    this.#lookups = lookups;
  }

  attrOut(inode: number, attributes: Attributes): void {
    const mode = this.#attr(ATTR_OUT.attr, inode, checkObject("the attributes", attributes));
    this.#timeout(ATTR_OUT.attr_valid, ATTR_OUT.attr_valid_nsec, this.#attrTimeout(mode, attributes));
    this.#reply.u32(ATTR_OUT.dummy, 0);
  }

  /** Returns the inode that it encoded. Only a dot or two can lead to the root. */
  entryOut(at: number, entry: Entry, mayBeRoot = false): number {
    const inode = checkCount("an entry's inode", checkObject("an entry", entry).inode);
    if (inode < (mayBeRoot ? ROOT_INODE : ROOT_INODE + 1))
      throw badResult("an entry's inode", "2 or more, as 1 is the root", inode);
    this.#reply.u64(at + ENTRY_OUT.nodeid, inode);
    this.#reply.checkedU64(at + ENTRY_OUT.generation, "generation", entry.generation ?? 0);
    const { entryTimeout } = this.#settings;
    this.#timeout(at + ENTRY_OUT.entry_valid, at + ENTRY_OUT.entry_valid_nsec, entry.entryTimeout ?? entryTimeout);
    const mode = this.#attr(at + ENTRY_OUT.attr, inode, entry);
    this.#timeout(at + ENTRY_OUT.attr_valid, at + ENTRY_OUT.attr_valid_nsec, this.#attrTimeout(mode, entry));
    return inode;
  }

  /** An entry for inode 0, which lets the kernel remember that a name does not exist. */
  missingEntryOut(): void {
    this.#reply.clear(0, EntryOut.baseSize);
    this.#timeout(ENTRY_OUT.entry_valid, ENTRY_OUT.entry_valid_nsec, this.#settings.negativeTimeout);
  }

  statxOut(inode: number, attributes: Attributes): void {
    const reply = this.#reply;
    const at = STATX_OUT.stat;
    const { size = 0, rdev = 0, birthtime, mtime = this.#mountedAt } = checkObject("the attributes", attributes);
    const time = (field: number, value: Time) =>
      this.#mtime.write(reply.body, at + field + SX_TIME.tv_sec, at + field + SX_TIME.tv_nsec, value);
    reply.clear(0, StatxOut.baseSize);
    const mode = this.#mode(inode, attributes.mode);
    this.#timeout(STATX_OUT.attr_valid, STATX_OUT.attr_valid_nsec, this.#attrTimeout(mode, attributes));
    reply.u32(at + STATX.mask, StatxMask.BASIC_STATS | (birthtime === undefined ? 0 : StatxMask.BTIME));
    reply.u16(at + STATX.mode, mode);
    reply.checkedU64(at + STATX.ino, "ino", attributes.ino ?? inode);
    reply.u64(at + STATX.size, checkCount("size", size));
    this.#fileEnds.told(inode, size);
    reply.checkedU64(at + STATX.blocks, "blocks", attributes.blocks ?? Math.ceil(size / SECTOR));
    reply.checkedU32(at + STATX.blksize, "blksize", attributes.blksize ?? 0);
    reply.checkedU32(at + STATX.nlink, "nlink", attributes.nlink ?? 1);
    reply.checkedU32(at + STATX.uid, "uid", attributes.uid ?? this.#settings.uid);
    reply.checkedU32(at + STATX.gid, "gid", attributes.gid ?? this.#settings.gid);
    reply.u32(at + STATX.rdev_major, (checkCount("rdev", rdev, 0xffffffff) >>> 8) & 0xfff);
    reply.u32(at + STATX.rdev_minor, (rdev & 0xff) | ((rdev >>> 12) & 0xfff00));
    time(STATX.mtime, mtime);
    time(STATX.atime, attributes.atime ?? mtime);
    time(STATX.ctime, attributes.ctime ?? mtime);
    if (birthtime !== undefined) time(STATX.btime, birthtime);
  }

  #mode(inode: number, mode: number): number {
    if (hasPrivileges(checkMode(inode, mode))) this.#setIdInodes.add(inode);
    return mode;
  }

  /** A direct write clears set-id bits, yet the kernel would go on trusting a cached mode that has them. */
  #attrTimeout(mode: number, attributes: Attributes): number {
    return hasPrivileges(mode) ? 0 : (attributes.attrTimeout ?? this.#settings.attrTimeout);
  }

  /** Returns the mode that it encoded. It writes to the view itself, as so many calls would not be inlined. */
  #attr(at: number, inode: number, attributes: Attributes): number {
    const reply = this.#reply;
    const { body } = reply;
    const mode = this.#mode(inode, attributes.mode);
    const size = attributes.size ?? 0;
    const nlink = attributes.nlink ?? 1;
    const uid = attributes.uid ?? this.#settings.uid;
    const gid = attributes.gid ?? this.#settings.gid;
    const rdev = attributes.rdev ?? 0;
    const blksize = attributes.blksize ?? 0;
    const mtime = attributes.mtime ?? this.#mountedAt;
    if (!isU32(size)) checkCount("size", size);
    if (!isU32(nlink)) checkU32("nlink", nlink);
    if (!isU32(uid)) checkU32("uid", uid);
    if (!isU32(gid)) checkU32("gid", gid);
    if (!isU32(rdev)) checkU32("rdev", rdev);
    if (!isU32(blksize)) checkU32("blksize", blksize);
    body.setUint32(at + ATTR.mode, mode, true);
    body.setUint32(at + ATTR.nlink, nlink, true);
    body.setUint32(at + ATTR.uid, uid, true);
    body.setUint32(at + ATTR.gid, gid, true);
    body.setUint32(at + ATTR.rdev, rdev, true);
    body.setUint32(at + ATTR.blksize, blksize, true);
    body.setUint32(at + ATTR.flags, 0, true);
    reply.u64(at + ATTR.size, size);
    if (typeOf(mode) === FileType.file) this.#fileEnds.told(inode, size, !this.#lookups.has(inode));
    reply.checkedU64(at + ATTR.ino, "ino", attributes.ino ?? inode);
    reply.checkedU64(at + ATTR.blocks, "blocks", attributes.blocks ?? Math.ceil(size / SECTOR));
    this.#mtime.write(body, at + ATTR.mtime, at + ATTR.mtimensec, mtime);
    this.#mtime.write(body, at + ATTR.ctime, at + ATTR.ctimensec, attributes.ctime ?? mtime);
    this.#atime.write(body, at + ATTR.atime, at + ATTR.atimensec, attributes.atime ?? mtime);
    return mode;
  }

  #timeout(secondsAt: number, nanosecondsAt: number, timeout: number): void {
    if (typeof timeout !== "number" || !(timeout >= 0))
      throw badResult("a cache timeout", "0 or more seconds", timeout);
    const { body } = this.#reply;
    const bounded = Math.min(timeout, 2 ** 31 - 1);
    body.setUint32(secondsAt, bounded, true);
    body.setUint32(secondsAt + 4, 0, true);
    body.setUint32(nanosecondsAt, (bounded - (bounded | 0)) * BILLION, true);
  }
}

/** The kernel disables an inode for good when its mode has no type, or the root's is not a directory's. */
function checkMode(inode: number, mode: number): number {
  if (typeof mode !== "number" || (mode & 0xffff) !== mode || ((VALID_TYPES >> (mode >> 12)) & 1) === 0) {
    throw badResult("mode", "a file type and permissions, such as FileType.file | 0o644", mode);
  }
  if (inode === ROOT_INODE && typeOf(mode) !== FileType.directory)
    throw badResult("the root's mode", "a directory's", mode);
  return mode;
}
