// statx(2) at the least cost to the caller, for timing it.
import { Statx } from "../../protocol/layouts/attributes.ts";
import { offsetsOf } from "../../protocol/offsets.ts";
import { StatxMask } from "../../protocol/statx-mask.ts";
import { AtFlag } from "./at.ts";
import { statxCall } from "./stat.ts";

const SIZE_AT = offsetsOf(Statx).size;
const AT_STATX_FORCE_SYNC = 0x2000;
const FLAGS = AT_STATX_FORCE_SYNC | AtFlag.EMPTY_PATH | AtFlag.SYMLINK_NOFOLLOW;

const result = Buffer.alloc(Statx.baseSize);

/** The size that the filesystem gives now, whatever the kernel has cached, or a negative errno. */
export function freshSize(directory: number, name: Uint8Array): number {
  const status = statxCall(directory, name, FLAGS, StatxMask.BASIC_STATS, result);
  return status < 0 ? status : result.readUInt32LE(SIZE_AT + 4) * 2 ** 32 + result.readUInt32LE(SIZE_AT);
}
