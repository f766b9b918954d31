import { types } from "node:util";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno, type ErrnoName, errnoName, isErrnoName } from "../../protocol/errno.ts";

/** An error that fails a request with one errno. It has the `code` and negative `errno` of Node's own errors. */
export interface ErrnoError extends Error {
  readonly code: ErrnoName;
  readonly errno: number;
}

/**
 * Makes the error to throw from a handler, as in `throw errno("ENOENT")`. It captures no stack, so it is cheap.
 * The message is for your own logs: the kernel carries only the number.
 * @throws TypeError if Linux has no such error.
 */
export function errno(code: ErrnoName, message?: string): ErrnoError {
  if (!isErrnoName(code)) throw new TypeError(`${String(code)} is not the name of a Linux error, such as "ENOENT"`);
  const error = Object.create(Error.prototype) as { -readonly [Key in keyof ErrnoError]: ErrnoError[Key] };
  error.message = message === undefined ? code : `${code}: ${message}`;
  error.code = code;
  error.errno = -Errno[code];
  return error;
}

/** The error for a positive error number, as a system call gives it. A number without a name becomes EIO. */
export function errnoFromNumber(number: number, message?: string): ErrnoError {
  return errno(errnoName(number) ?? "EIO", message);
}

/** The positive error number that a thrown value stands for by its `code`, or undefined if it is no such error. */
export function errnoOf(thrown: unknown): number | undefined {
  const code = (thrown as { code?: unknown } | null | undefined)?.code;
  return isErrnoName(code) ? Errno[code] : undefined;
}

/** For `catch`: gives undefined in place of ENOENT. */
export function unlessMissing(error: unknown): undefined {
  if (errnoOf(error) !== Errno.ENOENT) throw error;
}

/**
 * Whether a `create` has failed only because its name appeared behind the kernel's back. The answer to that is ESTALE,
 * which makes the kernel look again, check that file's permissions and open it.
 */
export function cameTooLate({ flags }: { readonly flags: number }, error: unknown): boolean {
  return errnoOf(error) === Errno.EEXIST && !(flags & OpenFlag.O_EXCL);
}

/** Also true of an error from another realm, as Jest's tests make them. */
export const isError = (value: unknown): value is Error => value instanceof Error || types.isNativeError(value);

export const messageOf = (thrown: unknown) => (isError(thrown) ? thrown.message : String(thrown));

/** For work that can be done without: gives undefined in place of an errno. */
export function unlessFailing<Result>(run: () => Result): Result | undefined {
  try {
    return run();
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return undefined;
  }
}
