// A trial is `fusewire run overlay`, with a record of the directory made before it and after it.
import { existsSync, mkdirSync, mkdtempSync, readlinkSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join, posix } from "node:path";
import { decodeName, encodeName, quote } from "../../protocol/names.ts";
import { statOf } from "../backends/host/attributes.ts";
import { Origins } from "../backends/overlay/layers/origins.ts";
import { resolved } from "../backends/overlay/options.ts";
import { unlessFailing } from "../filesystem/errors.ts";
import { escapeOption } from "../options/index.ts";
import { nodeArgumentsFor } from "../sys/runtime.ts";
import { compare, linesFor, readBase } from "./compare/index.ts";
import { Directories, overlapping, type Sides } from "./directories.ts";
import { empty, isUpper, TEMPORARY_PREFIX } from "./discard.ts";
import { ChangesError, trying, UnusableInput } from "./errors.ts";
import { isWithin, namesIn, originOf, placeOf } from "./files.ts";
import { hasRecord } from "./records.ts";
import { reportOf } from "./report.ts";
import type { Changes, TryOptions, WorkOptions } from "./types.ts";
import { Work } from "./work.ts";
import { takeAttributes } from "./writing.ts";

export interface Trial {
  /** Both are absolute. */
  readonly upper: string;
  readonly onto: string;
  /** Where to start `argv`, if not in the working directory. */
  readonly cwd: string | undefined;
  readonly argv: readonly string[];
}

/** The upper directory has the mode of the one that it covers, so a closed one around it keeps the copies private. */
function temporaryUpper(onto: string): string {
  for (const home of [tmpdir(), "/var/tmp", join(homedir(), ".cache")].map(resolved)) {
    const made = isWithin(home, onto) ? undefined : unlessFailing(() => mkdtempSync(join(home, TEMPORARY_PREFIX)));
    if (made) return join(made, "changes");
  }
  throw new ChangesError("ENOENT", `No temporary directory outside ${quote(onto)} can take the changes. Name one.`);
}

/** Makes the root of the upper directory stand for the directory, as a copy of any other would. */
function takeAfter({ upper, onto }: Sides): void {
  const stat = statOf(onto.root.fd);
  const origin = { layer: onto, path: "", ino: stat.ino };
  takeAttributes(onto.root.fd, upper.root.fd, stat, (hasOwner) => {
    new Origins([onto], "origin").write(upper.root.fd, origin);
    if (!hasOwner) new Origins([onto], "owner").write(upper.root.fd, origin);
  });
}

async function prepare(sides: Sides, work: Work): Promise<void> {
  const [upper, onto] = [placeOf(sides.upper), placeOf(sides.onto)];
  const earlier = readBase(sides.upper)?.head.directory;
  const refuse = (why: string) => new UnusableInput("EINVAL", `The upper directory ${quote(upper)} ${why}.`);
  if (hasRecord(sides.upper, "applying")) throw refuse("is partly applied. Apply it again first");
  if (earlier !== undefined && earlier !== onto && existsSync(encodeName(earlier))) {
    throw refuse(`holds changes to ${quote(earlier)}. Give another for ${quote(onto)}`);
  }
  const { fd, stat } = sides.upper.root;
  const standsForIt = namesIn(sides.upper).length > 0 && (earlier !== undefined || originOf(fd, stat) === "");
  if (!standsForIt) trying("prepare", upper, () => takeAfter(sides));
  const comparison = await compare(sides, work);
  const lines = await linesFor(comparison, work);
  // Rounded up. The command cannot have seen anything so soon.
  comparison.base.write(lines, { directory: onto, started: `${BigInt(Date.now() + 1) * 1_000_000n}` });
}

/** Node would start the command with other bytes, and so on another directory. */
function requireText(path: string): void {
  if (!path.isWellFormed()) throw new UnusableInput("EINVAL", `The path ${quote(path)} is not UTF-8. Choose another.`);
}

/** A path as the overlay's `-o` options take it. */
const inOption = (path: string) => escapeOption(path.replaceAll(":", "\\:"));

export function beginTrial(command: readonly string[], options: TryOptions, how?: WorkOptions): Promise<Trial> {
  return Directories.using(async (directories) => {
    const onto = placeOf(directories.open(options.directory ?? ".", "directory"));
    if (onto === "/") throw new UnusableInput("EINVAL", "The root directory cannot be covered. Choose one below it.");
    requireText(onto);
    const given = options.upper ?? temporaryUpper(onto);
    requireText(resolved(given));
    if (isWithin(resolved(given), onto)) throw overlapping(resolved(given), onto);
    trying("make the upper directory", given, () => mkdirSync(given, { recursive: true }), UnusableInput);
    const sides = directories.openSides(given, onto, "write");
    // Its files would pass for changes, and be discarded as such.
    if (!trying("read", given, () => isUpper(sides.upper, sides.onto))) {
      throw new UnusableInput(
        "EINVAL",
        `${quote(given)} has files, and nothing shows that it is an upper directory. Give a new or empty one.`,
      );
    }
    await prepare(sides, new Work(how));

    const upper = placeOf(sides.upper);
    const here = decodeName(readlinkSync("/proc/self/cwd", "buffer"));
    const cwd = isWithin(here, onto) ? undefined : onto;
    // As dots, which need no escaping.
    const lower = posix.relative(cwd ?? here, onto) || ".";
    const fusewire = [process.execPath, ...nodeArgumentsFor("../cli/main", import.meta.url)];
    const layers = `lowerdir=${lower},upperdir=${inOption(upper)}`;
    return { upper, onto, cwd, argv: [...fusewire, "run", "overlay", lower, "-o", layers, "--", ...command] };
  });
}

/** Once the command has ended. */
export function endTrial({ upper, onto }: Trial, how?: WorkOptions): Promise<Changes> {
  return Directories.using(async (directories) => {
    const work = new Work(how);
    const comparison = await compare(directories.openSides(upper, onto, "write"), work);
    const lines = await linesFor(comparison, work);
    // On a full disk the changes must still be shown. Conflicts are then judged by the time of the start.
    unlessFailing(() => comparison.base.write(lines));
    return reportOf(comparison.items);
  });
}

/** Once all is applied, so that the next trial sees the directory itself. */
export function startAfresh({ upper, onto }: Trial, how?: WorkOptions): Promise<void> {
  return Directories.using(async (directories) => {
    const sides = directories.openSides(upper, onto, "write");
    await empty(sides.upper, new Work(how));
    takeAfter(sides);
  });
}
