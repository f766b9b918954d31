import { totalmem } from "node:os";
import { inspect } from "node:util";
import { getHeapStatistics } from "node:v8";
import { checkOptionNames } from "../../filesystem/options.ts";
import { PAGE_SIZE, pageCeiling } from "./quota.ts";

export interface MemoryOptions {
  /** Bytes of file content and extended attributes, rounded up to a multiple of 4096. Default: half of RAM. */
  readonly size?: number | undefined;
  /**
   * The most inodes, counting the root and each extra hard link, up to 2^23. Default: one for each 8 KiB of RAM, or
   * for each 2 KiB of the JavaScript heap's limit if that gives fewer.
   */
  readonly maxInodes?: number | undefined;
  /** The root's permission bits. Default 0o755. */
  readonly mode?: number | undefined;
  /** The root's owner. Default: the process's. */
  readonly uid?: number | undefined;
  /** The root's group. Default: the process's. */
  readonly gid?: number | undefined;
}

export type Settings = Readonly<Record<keyof MemoryOptions, number>>;

/** A Map holds 2^24 entries, and may need half of them for deleted ones. */
const MAX_INODES = 2 ** 23;
/** The id 2^32 - 1 means "none". */
const MAX_ID = 2 ** 32 - 2;
/** Several times what an inode takes, so that ENOSPC comes before the heap runs out. */
const HEAP_BYTES_PER_INODE = 2048;

/** Checks the options and fills in the defaults. */
export function settingsFrom(options: MemoryOptions): Settings {
  checkOptionNames("memory", options, ["size", "maxInodes", "mode", "uid", "gid"]);
  const halfOfRam = totalmem() / 2;
  const heapInodes = getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_INODE;
  const defaultInodes = Math.floor(Math.min(halfOfRam / PAGE_SIZE, heapInodes, MAX_INODES));
  return {
    size: pageCeiling(integer(options, "size", 1, Number.MAX_SAFE_INTEGER) ?? halfOfRam),
    maxInodes: integer(options, "maxInodes", 1, MAX_INODES) ?? defaultInodes,
    mode: integer(options, "mode", 0, 0o7777) ?? 0o755,
    uid: integer(options, "uid", 0, MAX_ID) ?? process.geteuid?.() ?? 0,
    gid: integer(options, "gid", 0, MAX_ID) ?? process.getegid?.() ?? 0,
  };
}

function integer(options: MemoryOptions, name: keyof MemoryOptions, min: number, max: number): number | undefined {
  const value = options[name];
  if (value === undefined || (Number.isInteger(value) && value >= min && value <= max)) return value;
  const range = `${min} to ${name === "mode" ? `0o${max.toString(8)}` : max}`;
  const message = `the memory option ${name} must be an integer from ${range}, not ${inspect(value)}`;
  throw typeof value === "number" ? new RangeError(message) : new TypeError(message);
}
