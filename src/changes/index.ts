// `fusewire/changes`: runs a command over a copy-on-write view, and shows, applies or discards what it changed.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { inspect } from "node:util";
import { checkOptionsOf, checkPaths, flag, isPath, OptionError, type Rule } from "../options/index.ts";
import { apply } from "./apply.ts";
import { compare } from "./compare/index.ts";
import { Directories, type Sides } from "./directories.ts";
import { discard } from "./discard.ts";
import { placeOf } from "./files.ts";
import { Journal } from "./journal.ts";
import { patchOf } from "./patch.ts";
import { reportOf } from "./report.ts";
import { paths, selector } from "./select.ts";
import { beginTrial, endTrial } from "./trial.ts";
import type { ApplyOptions, Changes, DiscardOptions, ShowOptions, Tried, TryOptions } from "./types.ts";
import { abortSignal, WORK_RULES, Work } from "./work.ts";

export { ChangesError } from "./errors.ts";
export type {
  ApplyOptions,
  Change,
  ChangeKind,
  Changes,
  Conflict,
  DiscardOptions,
  FileState,
  Progress,
  ShowOptions,
  Tried,
  TryOptions,
} from "./types.ts";

const directory: Rule = { expected: "the path of a directory", accepts: isPath };
const SHOW_RULES = { onto: directory, include: paths, exclude: paths, ...WORK_RULES };

function checkArguments(call: string, upper: string, options: ShowOptions, rules = SHOW_RULES): void {
  checkPaths(call, upper);
  checkOptionsOf(call, options, rules);
  if (options.onto === undefined)
    throw new OptionError(`${call}() needs onto, the directory that the command ran over.`);
}

async function look(sides: Sides, options: ShowOptions, work: Work) {
  const select = selector(options, placeOf(sides.onto));
  const journal = Journal.leftIn(sides.upper);
  const { items } = await compare(sides, work, journal?.directory === placeOf(sides.onto) ? journal : undefined);
  return { chosen: select(items), interrupted: journal !== undefined };
}

/**
 * Runs a command over a copy-on-write view of one directory, with this process's standard streams. It needs no root.
 * All else that the command does is real: this is no sandbox. A command that fails is a result, not an error.
 * @throws TypeError for a bad argument, or ChangesError: ENOENT or ENOTDIR for a bad directory, EBUSY for an upper
 * directory in use, and EINVAL for one that overlaps the directory or holds changes to another.
 */
export async function tryCommand(command: readonly string[], options: TryOptions = {}): Promise<Tried> {
  const isWord = (word: unknown) => word === "" || isPath(word);
  if (!Array.isArray(command) || !isPath(command[0]) || !command.every(isWord)) {
    throw new TypeError(`tryCommand() takes a list of a program and its arguments, not ${inspect(command)}.`);
  }
  checkOptionsOf("tryCommand", options, { directory, upper: directory, signal: abortSignal });
  options.signal?.throwIfAborted();
  const trial = await beginTrial(command, options);
  const [program = "", ...args] = trial.argv;
  const child = spawn(program, args, { cwd: trial.cwd, stdio: "inherit" });
  const stop = () => child.kill("SIGTERM");
  if (options.signal?.aborted) stop();
  options.signal?.addEventListener("abort", stop);
  await once(child, "exit").finally(() => options.signal?.removeEventListener("abort", stop));
  return { status: child.exitCode, signal: child.signalCode, upper: trial.upper, ...(await endTrial(trial)) };
}

/**
 * Lists what applying an upper directory would change in `onto`. The upper directory may be mounted.
 * @throws TypeError for a bad argument, or ChangesError: ENOENT or ENOTDIR for a bad directory, EINVAL for two that
 * overlap, ENOTSUP for a later format, or the errno of a file that cannot be read.
 */
export async function showChanges(upper: string, options: ShowOptions): Promise<Changes> {
  checkArguments("showChanges", upper, options);
  return Directories.using(async (directories) => {
    const sides = directories.openSides(upper, options.onto, "read");
    const { chosen, interrupted } = await look(sides, options, new Work(options));
    return reportOf(chosen, interrupted);
  });
}

/**
 * Gives the changes as the pieces of a diff that `git apply` takes. What git cannot take, such as a binary file or one
 * over 8 MiB, is named in a line that starts with `#`.
 * @throws as `showChanges`, once the first piece is asked for.
 */
export async function* diffChanges(upper: string, options: ShowOptions): AsyncGenerator<Buffer, void, void> {
  checkArguments("diffChanges", upper, options);
  const directories = new Directories();
  try {
    const [sides, work] = [directories.openSides(upper, options.onto, "read"), new Work(options)];
    yield* patchOf(sides, (await look(sides, options, work)).chosen, work);
  } finally {
    directories.close();
  }
}

/**
 * Makes `onto` as the command would have left it, and resolves with what it changed. The upper directory stays. If this
 * fails, is aborted or is killed, nothing is lost, and calling it again finishes the work.
 * @throws as `showChanges`, and ChangesError: ECONFLICT, having changed nothing, if a path has changed in `onto` since;
 * EBUSY if the upper directory is mounted; or the errno of a file that cannot be written, such as ENOSPC.
 */
export async function applyChanges(upper: string, options: ApplyOptions): Promise<Changes> {
  const rules = { ...SHOW_RULES, force: flag };
  checkArguments("applyChanges", upper, options, rules);
  return Directories.using((directories) =>
    apply(directories.openSides(upper, options.onto, "write"), options, new Work(options)),
  );
}

/**
 * Removes an upper directory, whatever the modes in it, and any temporary files of an apply that did not finish.
 * @throws TypeError for a bad argument, or ChangesError: ENOENT if it is missing, EBUSY if it is mounted or holds a
 * mount, and EINVAL if nothing shows that it is an upper directory.
 */
export async function discardChanges(upper: string, options: DiscardOptions = {}): Promise<void> {
  checkPaths("discardChanges", upper);
  checkOptionsOf("discardChanges", options, { onto: directory, ...WORK_RULES });
  await Directories.using((directories) => discard(directories, upper, options.onto, new Work(options)));
}
