import type { Command } from "commander";
import { Opcode } from "../../protocol/constants.ts";
import { printableJson, quote } from "../../protocol/names.ts";
import { OptionError, parseOptionLists, refuseUnusable } from "../options/index.ts";
import { builtInNamed, loadBackend } from "../server/index.ts";
import { collect, inputFile, integerFrom, listOf, numberFrom } from "./arguments.ts";
import { ExitStatus, exitStatusFor } from "./failure.ts";

const DETAILS = `
The backend should hold what the recorded one did at the start. "fusewire mount --help" lists the backends.
The recorded replies are taken as right, so to find the bug in a trace of one, add --against memory.

Compared by default:  errno, type, mode, size, nlink, data, names, locks,
                      coverage (at least half of the requests can be sent)
Only on request:      owner, directories (their sizes and link counts), holes
--ignore also takes operations, such as GETXATTR.

Exit status: 0 no differences, 1 differences or a timeout, 2 bad usage or an unreadable trace.
`;

interface Flags {
  readonly options?: string[];
  readonly against?: string;
  readonly againstOptions?: string[];
  readonly ignore?: string[];
  readonly compare?: string[];
  readonly paced?: boolean;
  readonly timeout?: number;
  readonly maxDifferences?: number;
  readonly allowWrites?: boolean;
  readonly json?: boolean;
}

/** An aspect, or an operation in either case. */
const comparable = (text: string) => (Object.hasOwn(Opcode, text.toUpperCase()) ? text.toUpperCase() : text);

function switches(names: readonly string[] | undefined, on: boolean): Record<string, boolean> {
  return Object.fromEntries((names ?? []).map((name) => [name, on]));
}

const load = (backend: string, lists: string[]) => loadBackend(backend, parseOptionLists(lists).backend);

async function run(file: string, backend: string, flags: Flags): Promise<void> {
  const { firstWrite, replay, settingsFrom, withRereadable } = await import("../trace/replay/index.ts");
  const { reportOf } = await import("../trace/replay/report.ts");
  const {
    options: lists = [],
    against: reference,
    againstOptions: referenceLists = [],
    paced,
    timeout,
    maxDifferences,
  } = flags;
  const compare = { ...switches(flags.compare, true), ...switches(flags.ignore, false) };
  const options = { compare, paced, timeout, maxDifferences };
  // Bad usage is refused before a backend starts, which may be slow or make directories.
  settingsFrom(options);
  refuseUnusable("fusewire replay", lists);
  refuseUnusable("fusewire replay --against", referenceLists);
  if (reference === undefined && referenceLists.length > 0) {
    throw new OptionError("--against-options needs a reference, as in --against memory.");
  }
  const real = [backend, reference ?? []].flat().filter((name) => !builtInNamed(name)?.selfContained);
  const result = await withRereadable(file, async (path) => {
    const write = flags.allowWrites || real.length === 0 ? undefined : firstWrite(path);
    if (write) {
      throw new OptionError(
        `This trace changes files (it holds a ${write}), and ${real.map(quote).join(" and ")} may keep real ones. ` +
          "To let the replay overwrite and delete them, add --allow-writes.",
      );
    }
    const against = reference === undefined ? undefined : await load(reference, referenceLists);
    return replay(path, await load(backend, lists), { ...options, against });
  });
  const status = result.differences.length > 0 ? ExitStatus.failed : ExitStatus.done;
  const text = flags.json ? printableJson(withNulls(result)) : reportOf(result, reference);
  // A backend that hangs, or leaves a timer behind, would keep the process.
  process.stdout.write(`${text}\n`, () => process.exit(process.exitCode ?? status));
}

/** JSON would leave out a key whose value is undefined. */
function withNulls(result: object): object {
  return Object.fromEntries(Object.entries(result).map(([key, value]) => [key, value ?? null]));
}

function fail(error: unknown): void {
  process.exit(exitStatusFor(error));
}

export function addReplayCommand(program: Command): void {
  program
    .command("replay")
    .description("send a trace's requests to a backend, with no mount, and compare the replies")
    .argument("<file>", "a trace, from mount --record or trace import; - is standard input", inputFile)
    .argument("<backend>", "what to send them to")
    .option("-o, --options <list>", "the backend's comma-separated options; may be repeated", collect)
    .option("--against <reference>", "compare with this backend's replies, rather than the recorded ones")
    .option("--against-options <list>", "as -o, for the reference", collect)
    .option("--allow-writes", "let the trace change a backend that may keep real files")
    .option("--ignore <list>", "what not to compare", listOf(comparable))
    .option("--compare <list>", "what else to compare", listOf(comparable))
    .option("--paced", "keep the recorded pace, rather than run flat out")
    .option("--timeout <seconds>", "how long to wait for a reply (default: 10)", numberFrom(0.001, 86_400))
    .option("--max-differences <count>", "stop after so many (default: 10)", integerFrom(1, 1_000_000))
    .option("--json", "print the result as JSON")
    .addHelpText("after", DETAILS)
    .action((file: string, backend: string, flags: Flags) => run(file, backend, flags).catch(fail));
}
