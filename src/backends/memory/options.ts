import { totalmem } from "node:os";
import { getHeapStatistics } from "node:v8";
import { INVALID_UIDGID } from "../../../protocol/constants.ts";
import { checkOptionsOf, integer, permissions } from "../../options/index.ts";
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
/** Several times what an inode takes, so that ENOSPC comes before the heap runs out. */
const HEAP_BYTES_PER_INODE = 2048;

const RULES = {
  size: integer(1, Number.MAX_SAFE_INTEGER),
  maxInodes: integer(1, MAX_INODES),
  mode: permissions(0o7777),
  uid: integer(0, INVALID_UIDGID - 1),
  gid: integer(0, INVALID_UIDGID - 1),
};

/** Checks the options and fills in the defaults. */
export function settingsFrom(options: MemoryOptions): Settings {
  checkOptionsOf("memory", options, RULES);
  const halfOfRam = totalmem() / 2;
  const heapInodes = getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_INODE;
  return {
    size: pageCeiling(options.size ?? halfOfRam),
    maxInodes: options.maxInodes ?? Math.floor(Math.min(halfOfRam / PAGE_SIZE, heapInodes, MAX_INODES)),
    mode: options.mode ?? 0o755,
    uid: options.uid ?? process.geteuid?.() ?? 0,
    gid: options.gid ?? process.getegid?.() ?? 0,
  };
}
