import { inspect } from "node:util";
import { Errno, type ErrnoName } from "../../protocol/errno.ts";
import { quote } from "../../protocol/names.ts";
import type { Operation } from "../../protocol/types.ts";
import { isError } from "../filesystem/errors.ts";

/** A failed call of the client. It has the fields of Node's own errors. */
export class CallError extends Error {
  readonly code: ErrnoName;
  readonly errno: number;
  /** The request that failed, or undefined if the kernel would have refused the call by itself. */
  readonly operation: Operation | undefined;
  syscall: string | undefined;
  path: string | undefined;
  dest: string | undefined;

  constructor(code: ErrnoName, detail: string, operation?: Operation, cause?: unknown) {
    super(
      `${code}: ${detail}${cause === undefined ? "" : ` (${summaryOf(cause)})`}`,
      cause === undefined ? {} : { cause },
    );
    this.code = code;
    this.errno = -Errno[code];
    this.operation = operation;
  }

  /** The same error, as the result of a call on these paths. */
  during(syscall: string, [path, dest]: readonly string[]): this {
    if (this.syscall !== undefined) return this;
    // V8 may write the stack on its first use, so it is read before the message changes.
    const { message: before, stack } = this;
    Object.assign(this, { syscall, path, dest });
    this.message += `, ${syscall} ${quote(path ?? "/")}${dest === undefined ? "" : ` -> ${quote(dest)}`}`;
    if (stack) this.stack = stack.replace(before, () => this.message);
    return this;
  }
}

export function summaryOf(error: unknown): string {
  return isError(error) ? `${error.name}: ${error.message}` : inspect(error);
}

export function hasCode<Code extends ErrnoName>(
  error: unknown,
  ...codes: readonly Code[]
): error is CallError & { code: Code } {
  return error instanceof CallError && codes.some((code) => code === error.code);
}

/** The result, or undefined if the call fails with one of the codes. */
export async function unless<Result>(call: Promise<Result>, ...codes: readonly ErrnoName[]) {
  try {
    return await call;
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}
