import { INVALID_UIDGID } from "../../protocol/constants.ts";
import type { Caller } from "../filesystem/requests.ts";

/**
 * The names of the xattrs that a caller may see. The kernel guards the values of trusted ones, but leaves hiding their
 * names to the filesystem. With `idmap` even root is unknown, so an unknown caller sees them, or root's backups would
 * lose them without a word.
 */
export function listedFor({ uid }: Caller, names: string[]): string[] {
  return uid === 0 || uid === INVALID_UIDGID ? names : names.filter((name) => !name.startsWith("trusted."));
}
