// The replies to READDIR and READDIRPLUS. `plus` says that each name has an entry in front of it.
import { Dirent, EntryOut } from "../../../../protocol/layouts/directories.ts";
import { decodeName } from "../../../../protocol/names.ts";
import { offsetsOf } from "../../../../protocol/offsets.ts";
import { idAt, lengthOf, REPLY, u32 } from "../wire.ts";

const DIRENT = offsetsOf(Dirent);
const NAME = Dirent.baseSize;
const ENTRY_SIZE = EntryOut.baseSize;

export interface Listed {
  readonly name: string;
  /** As in a mode, or 0 if the server does not say. */
  readonly type: number;
  /** If it came with an inode. */
  readonly entry: Buffer | undefined;
}

const endOfName = (page: Buffer, at: number) => at + NAME + u32(page, at + DIRENT.namelen);
const hasEntry = (page: Buffer, at: number) => idAt(page, at - ENTRY_SIZE) !== 0;

/** Where the record after the one at `at` starts. */
const after = (page: Buffer, at: number, plus: boolean) => ((endOfName(page, at) + 7) & ~7) + (plus ? ENTRY_SIZE : 0);

interface Page {
  /** All but the dots. */
  readonly names: Listed[];
  /** Where the listing goes on, or undefined if the page is empty. */
  readonly cookie: bigint | undefined;
}

const cookieAt = (page: Buffer, last: number | undefined) =>
  last === undefined ? undefined : page.readBigUInt64LE(last + DIRENT.off);

export function readPage(page: Buffer, plus: boolean): Page {
  const names: Listed[] = [];
  let last: number | undefined;
  for (let at = REPLY + (plus ? ENTRY_SIZE : 0); at + NAME <= page.length; at = after(page, at, plus)) {
    if (endOfName(page, at) > page.length) break;
    const name = nameAt(page, at);
    const entry = plus && hasEntry(page, at) ? entryAt(page, at) : undefined;
    if (name !== "." && name !== "..") names.push({ name, type: (u32(page, at + DIRENT.type) & 0xf) << 12, entry });
    last = at;
  }
  return { names, cookie: cookieAt(page, last) };
}

/**
 * If the pages have the same names and types in the same order, and entries for the same ones, returns the live cookie
 * and where the records with entries are. Nothing is decoded.
 */
export function matchPages(recorded: Buffer, live: Buffer, plus: boolean) {
  const { length } = recorded;
  if (lengthOf(live) !== length) return undefined;
  const entries: number[] = [];
  let last: number | undefined;
  for (let at = REPLY + (plus ? ENTRY_SIZE : 0); at + NAME <= length; at = after(live, at, plus)) {
    const end = endOfName(live, at);
    // The type lies between the name's length and the name.
    for (let byte = at + DIRENT.namelen; byte < end; byte++) if (recorded[byte] !== live[byte]) return undefined;
    if (plus && hasEntry(recorded, at) !== hasEntry(live, at)) return undefined;
    if (plus && hasEntry(live, at)) entries.push(at);
    last = at;
  }
  return { entries, cookie: cookieAt(live, last) };
}

export function nameAt(page: Buffer, at: number): string {
  return decodeName(page, at + NAME, endOfName(page, at));
}

/** A view that has the entry of the record at `at` where the reply to LOOKUP does. */
export function entryAt(page: Buffer, at: number): Buffer {
  return page.subarray(at - ENTRY_SIZE - REPLY);
}
