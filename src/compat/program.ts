// Calls a program's callback-style operations, and turns each call into exactly one result.
import { inspect } from "node:util";
import { Errno } from "../../protocol/errno.ts";
import { safeReporter } from "../dispatch/observers/index.ts";
import { type Awaitable, isPromiseLike } from "../filesystem/awaitable.ts";
import { errno, errnoFromNumber, isError } from "../filesystem/errors.ts";
import type { OperationName, Operations, Timeout } from "./types.ts";

export const DEFAULT_TIMEOUT = 15_000;
const LONGEST_TIMER = 2 ** 31 - 1;

// biome-ignore format: one name a line would hide the file's code
const NAMES: readonly OperationName[] = [
  "init", "access", "statfs", "getattr", "fgetattr", "open", "opendir", "create", "read", "write", "flush", "release",
  "releasedir", "fsync", "fsyncdir", "readdir", "truncate", "ftruncate", "utimens", "readlink", "chown", "chmod",
  "mknod", "mkdir", "unlink", "rmdir", "rename", "link", "symlink", "setxattr", "getxattr", "listxattr", "removexattr",
];

/** Makes a result of a callback's arguments, or throws. It runs inside the callback, before they can change. */
export type Reader<Result> = (code: unknown, value: unknown, extra: unknown) => Result;

/** Throws what a callback's code stands for, unless that is success. */
export function check(code: unknown): undefined {
  if (!code) return undefined;
  if (typeof code === "number" && code < 0) throw errnoFromNumber(-code);
  if (isError(code)) throw code;
  throw new TypeError(`a callback's code must be 0 or a negative errno, such as Fuse.ENOENT, not ${inspect(code)}`);
}

/** For the operations whose ENOSYS the kernel takes as success. */
export function checkOptional(code: unknown): undefined {
  return code === -Errno.ENOSYS ? undefined : check(code);
}

function limitOf(timeout: Timeout, name: OperationName): number {
  if (typeof timeout !== "object") return Number(timeout);
  const limit = timeout[name] === false ? false : timeout[name] || timeout.default;
  return limit === false ? 0 : Number(limit || DEFAULT_TIMEOUT);
}

export class Program {
  readonly report = safeReporter(undefined);
  readonly #operations: Operations;
  /** Milliseconds for each operation that exists. 0 is no limit. */
  readonly #limits = new Map<OperationName, number>();

  constructor(operations: Operations, timeout: Timeout) {
    this.#operations = operations;
    for (const name of NAMES) if (operations[name]) this.#limits.set(name, limitOf(timeout, name));
  }

  has(name: OperationName): boolean {
    return this.#limits.has(name);
  }

  /** An operation with no result. */
  run(name: OperationName, ...args: unknown[]): Awaitable<undefined> {
    return this.call(name, args, check);
  }

  /** Makes neither a promise nor a timer if the operation calls back before it returns. A missing one gives ENOSYS. */
  call<Result>(name: OperationName, args: unknown[], read: Reader<Result>): Awaitable<Result> {
    const limit = this.#limits.get(name);
    if (limit === undefined) return read(-Errno.ENOSYS, undefined, undefined);
    let state = "waiting" as "waiting" | "succeeded" | "failed" | "expired";
    let outcome: unknown;
    let wake: (() => void) | undefined;

    const fail = (error: unknown) => {
      if (state !== "waiting") return this.report(error, name);
      state = "failed";
      outcome = error;
      wake?.();
    };
    args.push((code: unknown, value: unknown, extra: unknown) => {
      if (state === "expired") return;
      if (state !== "waiting") return this.report(new Error("it called back after it had answered"), name);
      try {
        outcome = read(code, value, extra);
      } catch (error) {
        return fail(error);
      }
      state = "succeeded";
      wake?.();
    });
    try {
      const returned: unknown = Reflect.apply(this.#operations[name] as () => unknown, this.#operations, args);
      if (isPromiseLike(returned)) returned.then(undefined, fail);
    } catch (error) {
      fail(error);
    }
    if (state === "succeeded") return outcome as Result;
    if (state === "failed") throw outcome;

    return new Promise((resolve, reject) => {
      const expire = () => {
        state = "expired";
        reject(errno("ETIMEDOUT"));
      };
      const timer = limit > 0 && limit <= LONGEST_TIMER ? setTimeout(expire, limit) : undefined;
      wake = () => {
        clearTimeout(timer);
        if (state === "succeeded") resolve(outcome as Result);
        else reject(outcome);
      };
    });
  }
}
