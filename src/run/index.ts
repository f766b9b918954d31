import { encodeName } from "../../protocol/names.ts";
import { requireLinux } from "../sys/native.ts";
import { dieOf, startedWith } from "../sys/processes.ts";
import { optionsOf, type Plan } from "./plan.ts";
import { supervise } from "./supervise.ts";
import { enterUserNamespaceIfNeeded, type IdMaps } from "./unshare.ts";

/** The last arguments as they were given, where Node has replaced bytes that are not UTF-8. */
function withBytesKept(words: readonly string[], given: readonly string[]): string[] {
  return words.map((word, index) => {
    const original = given.at(index - words.length) ?? word;
    return encodeName(original).toString() === word ? original : word;
  });
}

/**
 * Carries out `fusewire run`, and ends this process as the command ended. To get into a user namespace it starts
 * again, with `againFlag` after the word `run`.
 */
export async function runCommand(plan: Plan, maps: IdMaps, againFlag: string): Promise<never> {
  requireLinux();
  optionsOf(plan);
  const given = startedWith("cmdline");
  if (!plan.inUserNamespace) {
    const afterRun = process.argv.indexOf("run", 2) + 1 - process.argv.length;
    enterUserNamespaceIfNeeded(maps, given.toSpliced(afterRun, 0, againFlag).with(0, process.execPath));
  }
  const end = await supervise({ ...plan, command: withBytesKept(plan.command, given) });
  return "signal" in end ? dieOf(end.signal) : process.exit(end.status);
}
