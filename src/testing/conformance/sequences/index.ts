// Seeded random sequences of calls, compared with a model.

import { posix } from "node:path";
import { quote } from "../../../../protocol/names.ts";
import { isError } from "../../../filesystem/errors.ts";
import { hasCode, summaryOf } from "../../errors.ts";
import { type Check, isUnsupported, Mismatch, NotApplicable, orDeclare, type Trial } from "../trial.ts";
import { attributeChanges, dropCaches, nameChanges } from "./changes.ts";
import { BLANK, planOf, ROOT_NAMES, StepMaker } from "./generate.ts";
import { looks } from "./looks.ts";
import { Entry, Model } from "./model.ts";
import { Random } from "./random.ts";
import { type Failure, Shrinker } from "./shrink.ts";
import { type Call, codeOf, type Step } from "./step.ts";
import { writes } from "./writes.ts";

const DEFAULT_SEQUENCES = 100;
/** Test runners allow a case five seconds, and their message says nothing. */
const DEFAULT_LIMITS = { sequences: 2000, shrinking: 4000 };
const LIFTED_LIMITS = { sequences: Infinity, shrinking: 30_000 };
const MAX_SHOWN = 40;

const FIX = "one of these calls leaves the filesystem wrong, and the last shows it; run them on a client of connect()";

/** `only` is a path that exists, in a filesystem that may be unable to make another. */
async function modelOf(t: Trial, only: string | undefined): Promise<Model> {
  const { doesNotKeep } = t.options;
  if (only === undefined) {
    const others = await t.client.readdir("/");
    const taken = others.find((name) => ROOT_NAMES.includes(name));
    if (taken) throw new Mismatch("the root", `no ${quote(taken)}`, "one", "give each call a fresh store");
    return new Model(others, doesNotKeep);
  }
  await t.client.writeFile(only, "");
  // Such a file mostly stands for something else, and gives each open a copy.
  const model = new Model([], [...doesNotKeep, "opensInStep", "hardLinks"]);
  const names = only.split("/").filter(Boolean);
  for (const [at] of names.entries()) {
    model.set(`/${names.slice(0, at + 1).join("/")}`, new Entry(at === names.length - 1 ? "file" : "directory"));
  }
  return model;
}

/** Makes those of the steps that apply, and closes the client. Throws if the filesystem cannot take any sequence. */
async function perform(t: Trial, model: Model, planned: Iterable<Step>): Promise<Failure | undefined> {
  const steps: Step[] = [];
  try {
    for (const step of planned) {
      const action = planOf(step, model);
      if (!action) continue;
      steps.push(step);
      const { refusals } = step.call;
      await action(t).catch((error: unknown) => {
        if (!refusals || !(isUnsupported(error) || (hasCode(error, ...refusals) && !error.cause))) throw error;
      });
    }
    steps.push({ ...BLANK, call: closing });
    await t.kernel.close();
    return undefined;
  } catch (error) {
    if (isUnsupported(error)) throw error;
    return { steps, error };
  }
}

/** Reports the errors of `release` and `forget`. It ends every sequence by itself, so it is never planned. */
const closing: Call = { weight: 0, code: () => "await client.close();", plan: () => undefined };

/** Whatever keeps a fresh filesystem from taking the steps is not the failure that is looked for. */
async function attempt(t: Trial, only: string | undefined, steps: readonly Step[]): Promise<Failure | undefined> {
  const fresh = await t.options.fresh().catch(() => undefined);
  if (!fresh) return undefined;
  try {
    return await perform(fresh, await modelOf(fresh, only), steps);
  } catch {
    return undefined;
  } finally {
    await fresh.kernel.close().catch(() => {});
  }
}

/** The weaker promise that would have kept the steps from being made, if there is one. */
function adviceFor({ steps }: Failure): string {
  const calls = steps.map(({ call }) => call);
  const needed = calls.findLast(({ needs }) => needs)?.needs;
  if (needed) return orDeclare(FIX, needed);
  const opened = calls.indexOf(writes.open);
  const closed = calls.lastIndexOf(writes.close);
  const whileOpen = opened < 0 ? [] : calls.slice(opened + 1, closed < 0 ? undefined : closed);
  if (whileOpen.includes(nameChanges.unlink)) return orDeclare(FIX, "unlinkedFiles");
  const byPath = [writes.open, writes.writeFile, writes.appendFile, writes.truncate, looks.readFile, looks.lstat];
  return [...byPath, looks.fstat].some((call) => whileOpen.includes(call)) ? orDeclare(FIX, "opensInStep") : FIX;
}

function mismatchOf({ best, repeated, outOfTime }: Shrinker, seed: number, only: string | undefined): Mismatch {
  const { error, steps } = best;
  const lines = codeOf(steps.slice(-MAX_SHOWN));
  if (steps.length > MAX_SHOWN) lines.unshift(`// ${steps.length - MAX_SHOWN} calls before these`);
  if (only !== undefined) lines.unshift(`await client.writeFile(${quote(only)}, "");`);
  const shrunk = repeated && !outOfTime;
  const state = outOfTime
    ? "; time ran out for shrinking, and the option sequences allows more"
    : "; they did not fail again on a fresh filesystem, so look for a race or for state outside it";
  const what = error instanceof Mismatch ? error.message : "the outcome of the last";
  const title = `${what}, after these calls (seed ${seed}${shrunk ? "" : state})`;
  const { expected, actual, fix } =
    error instanceof Mismatch
      ? error
      : { expected: "success", actual: isError(error) ? error.message : summaryOf(error), fix: undefined };
  const mismatch = new Mismatch(
    [title, ...lines].join("\n    "),
    expected,
    actual,
    fix ?? (shrunk ? adviceFor(best) : FIX),
  );
  return error instanceof Mismatch ? mismatch : Object.assign(mismatch, { cause: error });
}

async function runSequences(t: Trial, calls: readonly Call[], isContent: boolean): Promise<void> {
  const { seed, sequences, writableFile } = t.options;
  if (sequences === 0) throw new NotApplicable("the option sequences is 0");
  const start = performance.now();
  const limits = sequences === undefined ? DEFAULT_LIMITS : LIFTED_LIMITS;
  const given = isContent && writableFile !== undefined ? posix.resolve("/", writableFile) : undefined;
  const model = await modelOf(t, given);
  const only = given ? [given] : isContent ? ["/check-a", "/check-b"] : undefined;
  const maker = new StepMaker(model, new Random(seed), { calls, only });
  function* planned() {
    for (let done = 0; done < (sequences ?? DEFAULT_SEQUENCES); done++) {
      for (const step of maker.sequence()) {
        yield step;
        if (performance.now() - start > limits.sequences) return;
      }
    }
  }
  const failure = await perform(t, model, planned());
  if (!failure) return;
  // A store may allow one user at a time.
  await t.kernel.close().catch(() => {});
  const deadline = (sequences === undefined ? start : performance.now()) + limits.shrinking;
  const shrinker = new Shrinker(failure, (steps) => attempt(t, given, steps), deadline);
  await shrinker.run();
  throw mismatchOf(shrinker, seed, given);
}

const CONTENT = [...Object.values(writes), looks.read, looks.fstat, looks.readFile, looks.lstat, dropCaches];
const NAMES = [...Object.values(nameChanges), writes.writeFile, writes.open, writes.close, looks.readdir, looks.lstat];
const ALL = [...new Set([...CONTENT, ...NAMES, ...Object.values(attributeChanges), ...Object.values(looks)])];

export const sequenceChecks: Check[] = [
  { name: "random sequences on content match a model", fix: FIX, run: (t) => runSequences(t, CONTENT, true) },
  {
    name: "random sequences on names match a model",
    fix: FIX,
    run: (t) => runSequences(t, [...NAMES, dropCaches], false),
  },
  { name: "random sequences of every call match a model", fix: FIX, run: (t) => runSequences(t, ALL, false) },
];
