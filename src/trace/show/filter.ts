import { posix } from "node:path";
import { type Entry, isUnanswered, problemOf } from "./entries.ts";

/** An entry must meet every condition that is given, and any one item of a list. */
export interface Filter {
  /** Names of requests, or NOTIFY for notifications. */
  readonly operation?: readonly string[];
  /** From the root of the mount. Each takes in what is below it. */
  readonly path?: readonly string[];
  readonly pid?: readonly number[];
  readonly errno?: readonly number[];
  /** Only what failed, is malformed or was never answered. */
  readonly errors?: boolean;
}

export function needsReply(filter: Filter): boolean {
  return filter.errors === true || filter.errno !== undefined;
}

function operationOf(entry: Entry): string | undefined {
  if (entry.type === "exchange") return entry.request.message?.operation;
  return entry.event.type === "notification" ? "NOTIFY" : undefined;
}

function allows<Item>(wanted: readonly Item[] | undefined, item: Item | undefined): boolean {
  return wanted === undefined || (item !== undefined && wanted.includes(item));
}

/** Ends with a slash, so that /a does not take in /ab. */
function prefixOf(path: string): string {
  return posix.normalize(path.startsWith("<inode ") ? `${path}/` : `/${path}/`);
}

export function matcherOf(filter: Filter): (entry: Entry) => boolean {
  const prefixes = filter.path?.map(prefixOf);
  return (entry) => {
    const exchange = entry.type === "exchange" ? entry : undefined;
    const errno = exchange?.reply?.message?.errno;
    if (!allows(filter.operation, operationOf(entry)) || !allows(filter.errno, errno)) return false;
    if (!allows(filter.pid, exchange?.request.message?.pid)) return false;
    if (filter.errors && !(errno || problemOf(entry) || (exchange && isUnanswered(exchange)))) return false;
    return prefixes?.some((prefix) => entry.paths.some((path) => `${path}/`.startsWith(prefix))) ?? true;
  };
}
