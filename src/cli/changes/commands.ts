// Carries out `fusewire changes`.
import { printableJson } from "../../../protocol/names.ts";
import { ChangesError, UnusableInput } from "../../changes/errors.ts";
import { applyChanges, diffChanges, discardChanges, showChanges } from "../../changes/index.ts";
import type { ApplyOptions, DiscardOptions, ShowOptions } from "../../changes/types.ts";
import { OptionError } from "../../options/index.ts";
import { printLines } from "../../trace/show/print.ts";
import { printPatch, stoppable, withProgress } from "./output.ts";
import { conflictLine, isEmpty, summaryOf, totalsOf } from "./summary.ts";

interface ShowFlags extends ShowOptions {
  readonly all?: boolean;
  readonly json?: boolean;
  readonly patch?: boolean;
}

/** Throws an error again, as bad usage if it is that. */
export function rethrow(error: unknown): never {
  throw error instanceof UnusableInput ? new OptionError(error.message) : error;
}

/** An unset variable in a script must not pass for a directory. */
export function refuseEmpty(given: Readonly<Record<string, unknown>>): void {
  const [name] = Object.entries(given).find(([, value]) => [value].flat().includes("")) ?? [];
  if (name) throw new OptionError(`${name} needs a path, and is empty.`);
}

function checkPaths(upper: string, { onto, include, exclude }: Partial<ShowOptions>): void {
  refuseEmpty({ "The upper directory": upper, "--onto": onto, "--include": include, "--exclude": exclude });
}

export async function show(upper: string, { all, json, patch, ...options }: ShowFlags): Promise<void> {
  checkPaths(upper, options);
  if (patch) return printPatch(diffChanges(upper, options), process.stdout).catch(rethrow);
  const report = await withProgress((how) => showChanges(upper, { ...options, ...how })).catch(rethrow);
  await printLines(json ? [printableJson(report)] : summaryOf(report, { all }), process.stdout);
}

/** Resolves with a sentence on what was done. `whenStopped` has the last word before a signal ends the process. */
export async function applyAloud(upper: string, options: ApplyOptions, whenStopped = () => {}): Promise<string> {
  const lastWords = () => {
    console.error("fusewire: Stopped. Nothing is lost, and the next apply finishes.");
    whenStopped();
  };
  try {
    const report = await stoppable(
      (signal) => withProgress((how) => applyChanges(upper, { ...options, ...how, signal })),
      lastWords,
    );
    return isEmpty(report) ? "No changes to apply." : `Applied: ${totalsOf(report)}.`;
  } catch (error) {
    if (!(error instanceof ChangesError) || error.code !== "ECONFLICT") rethrow(error);
    await printLines(error.conflicts.map(conflictLine), process.stderr);
    throw new Error(`${error.message} "changes apply" overwrites with --force, and skips a path with --exclude.`);
  }
}

export async function apply(upper: string, options: ApplyOptions): Promise<void> {
  checkPaths(upper, options);
  console.log(await applyAloud(upper, options));
}

export async function discard(upper: string, options: DiscardOptions): Promise<void> {
  checkPaths(upper, options);
  await withProgress((how) => discardChanges(upper, { ...options, ...how })).catch(rethrow);
}
