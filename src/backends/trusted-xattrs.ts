import type { Caller } from "../filesystem/requests.ts";

/** What a mount with `idmap` gives as the caller, root included. */
const UNKNOWN_UID = 0xffffffff;

/**
 * The names of the xattrs that a caller may see. The kernel guards the values of trusted ones, but leaves hiding their
 * names to the filesystem. An unknown caller sees them, or root's backups would lose them without a word.
 */
export function listedFor({ uid }: Caller, names: string[]): string[] {
  return uid === 0 || uid === UNKNOWN_UID ? names : names.filter((name) => !name.startsWith("trusted."));
}
