// What INIT agreed, and the shorter structs that follow from it.
import { CompatSize, InitFlag } from "./constants.ts";
import type { Layout } from "./fields.ts";
import * as layouts from "./layouts/index.ts";
import type { Reader } from "./reader.ts";

/** The outcome of INIT, as far as it changes the wire. */
export interface Dialect {
  readonly minor: number;
  /** `InitFlag` bits. */
  readonly flags: bigint;
}

interface InitMessage {
  readonly body?: { readonly minor?: number; readonly flags?: number; readonly flags2?: number };
}

/** All the flags of an INIT request or reply. `flags2` counts only with INIT_EXT. */
export function initFlags({ body }: InitMessage): bigint {
  const low = BigInt(body?.flags ?? 0);
  return low & InitFlag.INIT_EXT ? low | (BigInt(body?.flags2 ?? 0) << 32n) : low;
}

/** The dialect of an INIT request and its successful reply: the lower minor, and the flags that both set. */
export function dialectOf(request: InitMessage, reply: InitMessage): Dialect {
  return {
    minor: Math.min(request.body?.minor ?? 0, reply.body?.minor ?? 0),
    flags: initFlags(request) & initFlags(reply),
  };
}

interface OlderLayout {
  /** The minor version that brought the full size. */
  readonly before: number;
  readonly size: number;
  /** A newer kernel sends the full struct even to a server that asked for the older version. */
  readonly either?: true;
}

const olderLayouts = new Map<Layout, OlderLayout>([
  [layouts.StatfsOut, { before: 4, size: CompatSize.STATFS_SIZE }],
  [layouts.FlushIn, { before: 7, size: layouts.FlushIn.getOffsetOf("lock_owner"), either: true }],
  [layouts.ReleaseIn, { before: 8, size: layouts.ReleaseIn.getOffsetOf("lock_owner"), either: true }],
  [layouts.GetattrIn, { before: 9, size: 0, either: true }],
  [layouts.ReadIn, { before: 9, size: layouts.ReadIn.getOffsetOf("lock_owner"), either: true }],
  [layouts.LkIn, { before: 9, size: layouts.LkIn.getOffsetOf("lk_flags"), either: true }],
  [layouts.WriteIn, { before: 9, size: CompatSize.WRITE_IN_SIZE }],
  [layouts.EntryOut, { before: 9, size: CompatSize.ENTRY_OUT_SIZE }],
  [layouts.AttrOut, { before: 9, size: CompatSize.ATTR_OUT_SIZE }],
  [layouts.MknodIn, { before: 12, size: CompatSize.MKNOD_IN_SIZE }],
  [layouts.CreateIn, { before: 12, size: layouts.OpenIn.baseSize }],
]);

/** Major and minor alone. */
const VERSION_SIZE = CompatSize.INIT_OUT_SIZE;
const INIT_IN_35_SIZE = layouts.InitIn.getOffsetOf("flags2");

/** The size of a fixed struct in a dialect. INIT comes before any dialect, and goes by its own `minor`. */
export function usualSize(layout: Layout, dialect: Dialect | undefined, ownMinor: unknown): number {
  if (layout === layouts.InitIn || layout === layouts.InitOut) {
    const minor = typeof ownMinor === "number" ? ownMinor : 0;
    if (layout === layouts.InitIn && minor < 36) return minor < 6 ? VERSION_SIZE : INIT_IN_35_SIZE;
    if (minor < 23) return minor < 5 ? VERSION_SIZE : CompatSize.INIT_OUT_22_SIZE;
  } else if (dialect !== undefined) {
    if (layout === layouts.SetxattrIn && !(dialect.flags & InitFlag.SETXATTR_EXT)) return CompatSize.SETXATTR_IN_SIZE;
    const older = olderLayouts.get(layout);
    if (older && dialect.minor < older.before) return older.size;
  }
  return layout.baseSize;
}

/** The size of the fixed struct at the reader's position. */
export function sizeOnWire(layout: Layout, dialect: Dialect | undefined, reader: Reader): number {
  const { remaining } = reader;
  if (layout === layouts.InitIn || layout === layouts.InitOut) {
    return Math.max(VERSION_SIZE, Math.min(remaining, layout.baseSize));
  }
  if (layout === layouts.SetxattrIn && dialect === undefined) {
    // Where the long form has its flags, of which only bit 0 is defined, the short form has the start of a name.
    const flagsAt = reader.at + layouts.SetxattrIn.getOffsetOf("setxattr_flags");
    const short = remaining <= layout.baseSize || reader.view.getUint32(flagsAt, true) > 0xff;
    return short ? CompatSize.SETXATTR_IN_SIZE : layout.baseSize;
  }
  const size = usualSize(layout, dialect, undefined);
  return size < layout.baseSize && remaining === layout.baseSize && olderLayouts.get(layout)?.either ? remaining : size;
}
