import { inspect, isDeepStrictEqual } from "node:util";
import type { ErrnoName } from "../../../protocol/errno.ts";
import { quote } from "../../../protocol/names.ts";
import type { Operation } from "../../../protocol/types.ts";
import { childPath } from "../../filesystem/paths/node.ts";
import type { Stats } from "../attributes.ts";
import { Client } from "../client.ts";
import { CallError, hasCode } from "../errors.ts";
import { SCRIBBLE } from "../faults.ts";
import type { Kernel } from "../kernel.ts";

/** What a filesystem may declare that it does not keep. */
export type Keepable = "modes" | "owners" | "times" | "xattrs" | "hardLinks" | "unlinkedFiles" | "opensInStep";

export const KEEPABLE: Readonly<Record<Keepable, string>> = {
  modes: "modes",
  owners: "owners",
  times: "times",
  xattrs: "xattrs",
  hardLinks: "hard links",
  unlinkedFiles: "open files that lose their name",
  opensInStep: "an open file in step with other uses of it",
};

export function orDeclare(fix: string, what: Keepable): string {
  return `${fix}. If by design you do not keep ${KEEPABLE[what]}, give doesNotKeep: ["${what}"]`;
}

export interface Check {
  readonly name: string;
  /** It does not apply to a filesystem that does not keep this. */
  readonly needs?: Keepable;
  /** What to change if it fails. */
  readonly fix: string;
  run(trial: Trial): Promise<void>;
}

/** Thrown by a check that the filesystem gives nothing to work on. */
export class NotApplicable extends Error {}

/** Thrown by a check that saw the wrong thing. */
export class Mismatch extends Error {
  readonly expected: string;
  readonly actual: string;
  /** Replaces the check's own. */
  readonly fix: string | undefined;

  constructor(what: string, expected: string, actual: string, fix?: string) {
    super(what);
    this.expected = expected;
    this.actual = actual;
    this.fix = fix;
  }
}

/** A filesystem that shows a name must be able to answer these for it. */
const ESSENTIAL: ReadonlySet<Operation | undefined> = new Set(["LOOKUP", "GETATTR", "READ", "READDIR", "READLINK"]);
const MAX_SURVEYED = 200;

/** Whether an error says that the filesystem does not offer an operation at all. */
export function isUnsupported(error: unknown): boolean {
  if (!(error instanceof CallError) || ESSENTIAL.has(error.operation)) return false;
  return hasCode(error, "ENOSYS", "EOPNOTSUPP", "EROFS") || hasCode(error.cause, "ENOSYS");
}

export async function ifSupported<Result>(work: Promise<Result>): Promise<Result | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isUnsupported(error)) return undefined;
    throw error;
  }
}

/** For a call that a filesystem may refuse outright with `code`, in which case the check does not apply. */
export function mayRefuse(code: ErrnoName, work: Promise<void>): Promise<void> {
  return work.catch((error: unknown) => {
    throw hasCode(error, code) ? new NotApplicable(`not supported: ${error.message}`) : error;
  });
}

/** Bytes that differ from place to place, and are never zero or the scribble. */
export function pattern(length: number, seed = 0): Buffer {
  const bytes = Buffer.alloc(length);
  for (let at = 0; at < length; at++) bytes[at] = 1 + ((at + seed + (at >> 12)) % 199);
  return bytes;
}

export const octal = (mode: number) => `0o${mode.toString(8)}`;
export const isRecent = (time: Date) => time.getTime() > Date.now() - 86_400_000;

const show = (value: unknown) => inspect(value, { breakLength: Infinity, maxArrayLength: 12, maxStringLength: 80 });

export interface Found {
  readonly path: string;
  readonly stats: Stats;
}

export interface TrialOptions {
  readonly writableFile: string | undefined;
  readonly countOpen: (() => number) | undefined;
  readonly doesNotKeep: readonly Keepable[];
  readonly seed: number;
  readonly sequences: number | undefined;
  /** Connects to another new filesystem. */
  readonly fresh: () => Promise<Trial>;
}

/** One check's connection to a fresh filesystem, and its assertions. */
export class Trial {
  readonly kernel: Kernel;
  readonly client: Client;
  readonly options: TrialOptions;

  constructor(kernel: Kernel, options: TrialOptions) {
    this.kernel = kernel;
    this.client = new Client(kernel, {});
    this.options = options;
  }

  equal(what: string, actual: unknown, expected: unknown): void {
    if (!isDeepStrictEqual(actual, expected)) throw new Mismatch(what, show(expected), show(actual));
  }

  equalBytes(what: string, actual: Uint8Array, expected: Uint8Array | string): void {
    const wanted = Buffer.from(expected);
    if (wanted.equals(actual)) return;
    const differs = wanted.findIndex((byte, at) => byte !== actual[at]);
    const at = differs < 0 ? wanted.length : differs;
    const describe = (bytes: Uint8Array) =>
      `${bytes.length} bytes, with ${Buffer.from(bytes.subarray(at, at + 8)).toString("hex") || "the end"} at offset ${at}`;
    const kept = "the handler kept a buffer that it was only lent; store a copy, such as Buffer.from(data)";
    const stale = "a gap, a hole and what a truncation cut off must read as zeros: look for old bytes that are kept";
    const fix = actual[at] === SCRIBBLE ? kept : wanted[at] === 0 && actual[at] ? stale : undefined;
    throw new Mismatch(what, describe(wanted), describe(actual), fix);
  }

  async holds(path: string, expected: Uint8Array | string): Promise<void> {
    this.equalBytes(`the content of ${quote(path)}`, await this.client.readFile(path), expected);
  }

  async lists(path: string, expected: readonly string[]): Promise<void> {
    this.equal(`the listing of ${quote(path)}`, (await this.client.readdir(path)).sort(), [...expected].sort());
  }

  async fails(what: string, work: Promise<unknown>, ...codes: readonly ErrnoName[]): Promise<void> {
    try {
      await work;
    } catch (error) {
      if (!(error instanceof CallError) || error.cause !== undefined || isUnsupported(error)) throw error;
      if (codes.includes(error.code)) return;
      throw new Mismatch(what, codes.join(" or "), error.message);
    }
    throw new Mismatch(what, codes.join(" or "), "success");
  }

  isGone(path: string): Promise<void> {
    return this.fails(`lstat of ${quote(path)}`, this.client.lstat(path), "ENOENT");
  }

  /** The newest of the open files, as the dispatcher knows it. */
  lastOpened(): { fh: number; nodeid: number; handle: unknown } {
    const last = [...this.kernel.dispatcher.session.handles.entries()].at(-1);
    if (!last) throw new Error("no file is open");
    return { fh: last[0], nodeid: last[1].inode, handle: last[1].value };
  }

  /** The path of an empty file to write to. */
  async scratchFile(): Promise<string> {
    const path = this.options.writableFile ?? "/check-file";
    await this.client.writeFile(path, "");
    return path;
  }

  /** What the filesystem holds, from the root outwards, after adding what it lets one add. */
  async survey(): Promise<Found[]> {
    const { client } = this;
    await ifSupported(client.writeFile("/check-sample", pattern(10_000)));
    await ifSupported(client.mkdir("/check-directory").then(() => client.writeFile("/check-directory/inner", "inner")));
    await ifSupported(client.symlink("check-sample", "/check-link"));
    const found = [{ path: "/", stats: await client.stat("/") }];
    for (const { path: directory, stats } of found) {
      if (!stats.isDirectory() || found.length >= MAX_SURVEYED) continue;
      for (const name of (await client.readdir(directory)).slice(0, MAX_SURVEYED - found.length)) {
        const path = childPath(directory, name);
        found.push({ path, stats: await client.lstat(path) });
      }
    }
    return found;
  }

  /** Those of the survey that pass a test. The check does not apply if there are none. */
  async some(kind: string, test: (found: Found) => boolean): Promise<[Found, ...Found[]]> {
    const [first, ...others] = (await this.survey()).filter(test);
    if (!first) throw new NotApplicable(`the filesystem has no ${kind}, and none can be made`);
    return [first, ...others];
  }

  directories(): Promise<[Found, ...Found[]]> {
    return this.some("directory", ({ stats }) => stats.isDirectory());
  }

  files(): Promise<[Found, ...Found[]]> {
    const isSmallAndReadable = ({ mode, size }: Stats) => (mode & 0o444) !== 0 && size <= 2 ** 24;
    return this.some("readable file", ({ stats }) => stats.isFile() && isSmallAndReadable(stats));
  }
}
