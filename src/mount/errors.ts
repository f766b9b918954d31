import { type ErrnoName, errnoName } from "../../protocol/errno.ts";
import { printable } from "../../protocol/names.ts";
import { errnoOf } from "../filesystem/errors.ts";

/** Mounting or unmounting failed. The message names the cause and the cure. */
export class MountError extends Error {
  override readonly name = "MountError";
  readonly code: ErrnoName;

  constructor(code: ErrnoName, message: string, options?: ErrorOptions) {
    super(printable(message), options);
    this.code = code;
  }
}

/** The name of a system call's errno, or of the one behind a Node error. */
export function codeOf(failure: unknown): ErrnoName {
  return errnoName(typeof failure === "number" ? failure : (errnoOf(failure) ?? 0)) ?? "EIO";
}

/** A path as it must be typed in a shell, for a command that a message suggests. */
export function shellWord(path: string): string {
  return /^[\w@%+=:,./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`;
}
