import { operations } from "../../../protocol/messages.ts";
import { quote } from "../../../protocol/names.ts";
import type { Operation } from "../../../protocol/types.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import {
  callback,
  checkOptionsOf,
  type ErrorHandler,
  flag,
  OptionError,
  type Rule,
  timeLimit,
} from "../../options/index.ts";

/** One thing that a replay compares. */
export type Aspect =
  | "errno"
  | "type"
  | "mode"
  | "size"
  | "nlink"
  | "data"
  | "names"
  | "locks"
  | "coverage"
  | "owner"
  | "directories"
  | "holes";

/** Whether each is compared by default. */
const ASPECTS: Readonly<Record<Aspect, boolean>> = {
  errno: true,
  type: true,
  mode: true,
  size: true,
  nlink: true,
  data: true,
  names: true,
  locks: true,
  coverage: true,
  owner: false,
  directories: false,
  holes: false,
};

/** The options of `replay`. An unknown one is refused. */
export interface ReplayOptions {
  /**
   * A second filesystem, such as `memory()`, that gets the same requests first. Its replies are taken as right.
   * Default: the recorded ones are.
   */
  readonly against?: Filesystem | undefined;
  /** Turns aspects on or off, as in `{ owner: true, nlink: false }`, or all of an operation: `{ GETXATTR: false }`. */
  readonly compare?: Readonly<Partial<Record<Aspect | Exclude<Operation, "UNKNOWN">, boolean>>> | undefined;
  /** Send no request earlier than it came in the recording. Default false: flat out. */
  readonly paced?: boolean | undefined;
  /** Seconds to wait for a reply. Default 10. */
  readonly timeout?: number | undefined;
  /** Stop after this many differences. Default 10. */
  readonly maxDifferences?: number | undefined;
  /** Receives each error that became EIO. Default: prints each distinct one to stderr, with its stack. */
  readonly onError?: ErrorHandler | undefined;
}

const RULES: Readonly<Record<keyof ReplayOptions, Rule>> = {
  against: {
    expected: "a filesystem, such as memory()",
    accepts: (value) => typeof value === "object" && value !== null && !("then" in value),
  },
  compare: {
    expected: "an object such as { nlink: false }",
    accepts: (value) =>
      typeof value === "object" && value !== null && Object.values(value).every((on) => typeof on === "boolean"),
  },
  paced: flag,
  timeout: timeLimit,
  maxDifferences: {
    expected: "a whole number above 0",
    accepts: (value) => value === Infinity || (Number.isInteger(value) && (value as number) > 0),
  },
  onError: callback,
};

export type Settings = ReturnType<typeof settingsFrom>;

/** @throws OptionError naming the first option that is unknown or has a wrong value. */
export function settingsFrom(options: ReplayOptions) {
  checkOptionsOf("replay", options, RULES);
  for (const name of Object.keys(options.compare ?? {})) {
    if (Object.hasOwn(ASPECTS, name) || (Object.hasOwn(operations, name) && name !== "UNKNOWN")) continue;
    const known = Object.keys(ASPECTS).join(", ");
    throw new OptionError(`There is no ${quote(name)} to compare. Give ${known}, or an operation such as GETXATTR.`);
  }
  const compare: Readonly<Record<string, boolean | undefined>> = { ...ASPECTS, ...options.compare };
  const { paced = false, timeout = 10, maxDifferences = 10, onError } = options;
  return { compare, paced, timeout, maxDifferences, onError };
}
