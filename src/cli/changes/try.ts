// Carries out `fusewire try`. All that it prints goes to stderr, as stdout is the command's. It imports nothing later,
// because the changes may replace fusewire's own files.
import { constants } from "node:os";
import { createInterface } from "node:readline";
import { printable } from "../../../protocol/names.ts";
import { diffChanges } from "../../changes/index.ts";
import { beginTrial, endTrial, startAfresh, type Trial } from "../../changes/trial.ts";
import type { Change, Changes } from "../../changes/types.ts";
import { codeOf, shellWord } from "../../mount/errors.ts";
import { Job } from "../../run/job.ts";
import { type ChildEnd, chdir, dieOf, restoreStandardStreams, spawnChild } from "../../sys/process/lifetime.ts";
import { dropTypeAhead } from "../../sys/process/terminal.ts";
import { printLines } from "../../trace/show/print.ts";
import { pathText } from "../../trace/show/text.ts";
import { exitStatusFor } from "../failure.ts";
import { COMMAND } from "../hints.ts";
import { applyAloud, discard, refuseEmpty, rethrow } from "./commands.ts";
import { printPatch, withProgress } from "./output.ts";
import { foldsOf, isEmpty, summaryOf } from "./summary.ts";

interface Flags {
  readonly dir?: string;
  readonly keep?: string;
  readonly yes?: boolean;
}

type Choice = "apply" | "discard" | "keep";

const QUESTION = "[a]pply, [d]iscard, [s]ee the diff or [k]eep for later? ";
const ANSWERS = { apply: /^a(pply)?$/i, discard: /^d(iscard)?$/i, keep: /^k(eep)?$/i, diff: /^(s(ee)?|diff)$/i };

const say = (...lines: string[]) => printLines(lines, process.stderr);

async function run({ argv, cwd }: Trial): Promise<ChildEnd> {
  restoreStandardStreams();
  const entered = cwd === undefined ? 0 : chdir(cwd);
  const pid = entered < 0 ? entered : spawnChild(argv);
  if (pid < 0) throw new Error(`Cannot start the command: ${codeOf(-pid)}.`);
  const job = new Job(pid, () => {});
  return job.ended.finally(() => job.release());
}

function howToGoOn({ upper, onto }: Trial): string {
  const word = (path: string) => printable(shellWord(path));
  const lines = ["show", "apply"].map((verb) => `  ${COMMAND} changes ${verb} ${word(upper)} --onto ${word(onto)}`);
  return ["Not applied. The changes are kept:", ...lines, `  ${COMMAND} changes discard ${word(upper)}`].join("\n");
}

/** The new trees that the summary folds would bury the rest. */
async function showDiff({ upper, onto }: Trial, { changes }: Changes): Promise<void> {
  const canBeExcluded = ({ path, kind }: Change) => kind === "added" && !/[*?]/.test(path);
  const folds = foldsOf(changes).filter(({ tops }) => tops.every(canBeExcluded));
  const exclude = folds.flatMap(({ tops }) => tops.map(({ path }) => path));
  await printPatch(diffChanges(upper, { onto, exclude }), process.stderr);
  await printLines(
    folds.map(({ name }) => `# Left out, added: ${name} ("changes show --patch" has it)`),
    process.stderr,
  );
}

/** Only a whole answer counts. Ctrl-C and Ctrl-D keep the changes. */
async function ask(trial: Trial, report: Changes): Promise<Choice> {
  dropTypeAhead();
  const input = createInterface({ input: process.stdin, terminal: false });
  const lines = input[Symbol.asyncIterator]();
  const stop = () => input.close();
  process.once("SIGINT", stop);
  try {
    for (;;) {
      process.stderr.write(QUESTION);
      const line = await lines.next().catch(() => undefined);
      if (!line || line.done) break;
      const [answer] = Object.entries(ANSWERS).find(([, form]) => form.test(line.value.trim())) ?? [];
      if (answer === "diff") await showDiff(trial, report);
      else if (answer) return answer as Choice;
    }
    await say("");
    return "keep";
  } finally {
    process.off("SIGINT", stop);
    input.close();
  }
}

async function choose(trial: Trial, report: Changes, end: ChildEnd, { yes, keep }: Flags): Promise<Choice> {
  if (yes && "status" in end && end.status === 0) return "apply";
  if (isEmpty(report)) return keep === undefined ? "discard" : "keep";
  const { SIGHUP, SIGTERM } = constants.signals;
  const isToldToEnd = "signal" in end && (end.signal === SIGHUP || end.signal === SIGTERM);
  return process.stdin.isTTY && process.stderr.isTTY && !yes && !isToldToEnd ? ask(trial, report) : "keep";
}

async function review(trial: Trial, end: ChildEnd, flags: Flags): Promise<void> {
  const { upper, onto } = trial;
  const tellOfKeeping = () => console.error(howToGoOn(trial));
  let hasChanges = true;
  try {
    const report = await withProgress((how) => endTrial(trial, how));
    hasChanges = !isEmpty(report);
    const ending =
      "signal" in end ? `was ended by signal ${end.signal}` : end.status && `failed with status ${end.status}`;
    if (hasChanges)
      await say("", `The command ${ending ? `${ending}. It ` : ""}would change this in ${pathText(onto)}:`);
    await printLines(hasChanges ? summaryOf(report) : [`No changes in ${pathText(onto)}.`], process.stderr);
    const choice = await choose(trial, report, end, flags);
    if (choice === "keep") return;
    if (choice === "apply") await applyAloud(upper, { onto }, tellOfKeeping);
    if (hasChanges) await say(choice === "apply" ? "Applied." : "Discarded.");
    hasChanges = false;
    if (choice === "apply" && flags.keep !== undefined) await withProgress((how) => startAfresh(trial, how));
    else await discard(upper, {});
  } catch (error) {
    process.exitCode = exitStatusFor(error);
  } finally {
    if (hasChanges) tellOfKeeping();
  }
}

export async function runTry(command: readonly string[], flags: Flags): Promise<void> {
  refuseEmpty({ "--dir": flags.dir, "--keep": flags.keep });
  const options = { directory: flags.dir, upper: flags.keep };
  const trial = await withProgress((how) => beginTrial(command, options, how)).catch(rethrow);
  const end = await run(trial);
  await review(trial, end, flags);
  if ("signal" in end) dieOf(end.signal);
  else if (end.status !== 0) process.exitCode = end.status;
}
