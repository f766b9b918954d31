import { getSystemErrorMap } from "node:util";
import { errnoName } from "../../protocol/errno.ts";
import { quote } from "../../protocol/names.ts";
import { errnoOf } from "../filesystem/errors.ts";
import type { Change } from "./types.ts";

/** A refusal or a failure. Its message names the path and the cause. */
export class ChangesError extends Error {
  override readonly name = "ChangesError";
  /** `ECONFLICT`, or the name of an errno. */
  readonly code: string;
  /** With `ECONFLICT`, the changes whose paths have changed in the directory too. Otherwise empty. */
  readonly conflicts: readonly Change[];

  constructor(code: string, message: string, conflicts: readonly Change[] = []) {
    super(message);
    this.code = code;
    this.conflicts = conflicts;
  }
}

/** A directory or a record is not what it was given for, so nothing has been begun. */
export class UnusableInput extends ChangesError {}

/** Puts a system call's error into words. Any other is left as it is. */
export function failureTo(action: string, path: string, error: unknown, Kind = ChangesError): unknown {
  const number = error instanceof ChangesError ? undefined : errnoOf(error);
  if (number === undefined) return error;
  const code = errnoName(number) ?? "EIO";
  const words = getSystemErrorMap().get(-number)?.[1];
  return new Kind(code, `Cannot ${action} ${quote(path || ".")}: ${words ? `${words} (${code})` : code}.`);
}

export function trying<Result>(action: string, path: string, run: () => Result, Kind = ChangesError): Result {
  try {
    return run();
  } catch (error) {
    throw failureTo(action, path, error, Kind);
  }
}
