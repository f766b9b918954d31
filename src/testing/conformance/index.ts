import { Errno } from "../../../protocol/errno.ts";
import type { Awaitable } from "../../filesystem/awaitable.ts";
import { errnoOf, isError } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { callback, checkOptionsOf, filePath, integer, timeLimit } from "../../options/index.ts";
import { summaryOf } from "../errors.ts";
import { Kernel } from "../kernel.ts";
import { contentChecks } from "./content.ts";
import { leakChecks } from "./leaks.ts";
import { metadataChecks } from "./metadata.ts";
import { nameChecks } from "./names.ts";
import { readingChecks } from "./reading.ts";
import { sequenceChecks } from "./sequences/index.ts";
import {
  type Check,
  isUnsupported,
  KEEPABLE,
  type Keepable,
  Mismatch,
  NotApplicable,
  orDeclare,
  Trial,
} from "./trial.ts";

export interface ConformanceOptions<Subject extends Filesystem = Filesystem> {
  /** The path of a file that cases may overwrite, for a filesystem that can write but not create. */
  readonly writableFile?: string | undefined;
  /** Counts what only you can see to be open, such as remote handles. It must not grow as files open and close. */
  readonly countOpen?: ((filesystem: Subject) => number) | undefined;
  /** Seconds that a handler may take. Default 4. */
  readonly timeout?: number | undefined;
  /**
   * What the filesystem accepts and then does not keep, by design. Its cases are skipped, and random sequences avoid it.
   * "unlinkedFiles" are open files that have lost their name. Without "opensInStep", a write need show elsewhere only
   * once its file is closed. Default: it keeps whatever it does not refuse.
   */
  readonly doesNotKeep?: readonly Keepable[] | undefined;
  /** Picks the random sequences: an integer from 0 to 2^32 - 1. Default 1. */
  readonly seed?: number | undefined;
  /** How many random sequences each of their cases runs, however long that takes. Default 100, or what fits in 2 s. */
  readonly sequences?: number | undefined;
}

export interface ConformanceCase {
  readonly name: string;
  /**
   * Rejects if the filesystem is at fault. A case that does not apply gives its reason to `context.skip`, as the
   * contexts of node:test and Vitest have it, or else prints it.
   */
  readonly run: (context?: { skip(reason: string): unknown }) => Promise<void>;
}

const CHECKS = [...readingChecks, ...contentChecks, ...nameChecks, ...metadataChecks, ...leakChecks, ...sequenceChecks];

/**
 * Cases for any test runner, as in `for (const { name, run } of conformance(memory)) test(name, run)`. Each calls
 * `create` for a fresh filesystem, which may hold files already, and writes to it under names that start with "check".
 * A random sequence that fails calls it again for each shorter one that it tries.
 */
export function conformance<Subject extends Filesystem>(
  create: () => Awaitable<Subject>,
  options: ConformanceOptions<Subject> = {},
): ConformanceCase[] {
  if (typeof create !== "function") {
    throw new TypeError(
      "conformance takes a function that makes a fresh filesystem, as in conformance(() => memory())",
    );
  }
  checkOptionsOf("conformance", options, {
    writableFile: filePath,
    countOpen: callback,
    timeout: timeLimit,
    doesNotKeep: {
      expected: `an array of some of ${Object.keys(KEEPABLE).join(", ")}`,
      accepts: (value) => Array.isArray(value) && value.every((item) => Object.hasOwn(KEEPABLE, item)),
    },
    seed: integer(0, 2 ** 32 - 1),
    sequences: integer(0, 100_000),
  });
  return CHECKS.map((check) => ({
    name: check.name,
    // With no declared parameter, Jest and Mocha do not wait for a callback.
    async run(...[context]) {
      const reason = await runCheck(check, create, options);
      if (reason === undefined) return;
      if (typeof context?.skip === "function") context.skip(reason);
      else console.warn(`Skipped "${check.name}": ${reason}`);
    },
  }));
}

async function startTrial<Subject extends Filesystem>(
  create: () => Awaitable<Subject>,
  options: ConformanceOptions<Subject>,
): Promise<Trial> {
  const { writableFile, countOpen, timeout, doesNotKeep = [], seed = 1, sequences } = options;
  const filesystem = await create();
  // With modes out of the way, every refusal is the filesystem's own.
  const kernel = new Kernel(filesystem, { timeout, defaultPermissions: false });
  await kernel.start();
  return new Trial(kernel, {
    ...{ writableFile, doesNotKeep, seed, sequences },
    countOpen: countOpen && (() => countOpen(filesystem)),
    fresh: () => startTrial(create, options),
  });
}

/** Resolves with the reason if the check does not apply. */
async function runCheck<Subject extends Filesystem>(
  check: Check,
  create: () => Awaitable<Subject>,
  options: ConformanceOptions<Subject>,
): Promise<string | undefined> {
  if (check.needs && options.doesNotKeep?.includes(check.needs))
    return `the filesystem does not keep ${KEEPABLE[check.needs]}`;
  const trial = await startTrial(create, options);
  const { kernel } = trial;
  let reason: string | undefined;
  try {
    await check.run(trial);
  } catch (error) {
    if (!(error instanceof NotApplicable || isUnsupported(error))) {
      await kernel.close().catch(() => {});
      throw explained(check, error);
    }
    reason = `${error instanceof NotApplicable ? "" : "not supported: "}${(error as Error).message}`;
  }
  await kernel.close();
  return reason;
}

function explained({ name, needs, fix: remedy }: Check, error: unknown): Error {
  const fix = needs ? orDeclare(remedy, needs) : remedy;
  if (error instanceof Mismatch) {
    const { message, expected, actual, cause } = error;
    const text = `${name}: ${message}\n  expected: ${expected}\n  got: ${actual}\n  fix: ${error.fix ?? fix}`;
    return new Error(text, cause === undefined ? {} : { cause });
  }
  const got = isError(error) ? error.message : summaryOf(error);
  const advice = errnoOf(error) === Errno.EEXIST ? `give each case a fresh store. If it has one: ${fix}` : fix;
  return new Error(`${name}: a call failed\n  expected: success\n  got: ${got}\n  fix: ${advice}`, { cause: error });
}
