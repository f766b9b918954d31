import { flag, integer, MAX_WRITE, type Rule, timeLimit } from "../options/index.ts";

/** Who makes the calls. */
export interface CallerOptions {
  /** Default: the process's, or 0 where it has none. */
  readonly uid?: number | undefined;
  /** Default: the process's, or 0 where it has none. */
  readonly gid?: number | undefined;
  /** Aborting it interrupts the request in progress, as Ctrl-C does. The call still waits for the handler. */
  readonly signal?: AbortSignal | undefined;
}

export interface ConnectOptions extends CallerOptions {
  /** Seconds that a handler may take before the call fails with ETIMEDOUT. Default 4. */
  readonly timeout?: number | undefined;
  /** Check modes and owners before asking the filesystem, as a mount does. Default true. */
  readonly defaultPermissions?: boolean | undefined;
  /** What `init` is told. Default false. */
  readonly allowOther?: boolean | undefined;
  /** The most bytes in one read or write, from 4 KiB to 1 MiB. Default 1 MiB. */
  readonly maxWrite?: number | undefined;
}

const id = integer(0, 2 ** 32 - 1);

export const CALLER_RULES: Readonly<Record<keyof CallerOptions, Rule>> = {
  uid: id,
  gid: id,
  signal: { expected: "an AbortSignal", accepts: (value) => typeof Object(value).addEventListener === "function" },
};

export const CONNECT_RULES: Readonly<Record<keyof ConnectOptions, Rule>> = {
  ...CALLER_RULES,
  timeout: timeLimit,
  defaultPermissions: flag,
  allowOther: flag,
  maxWrite: integer(4096, MAX_WRITE),
};
