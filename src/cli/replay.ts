import type { Command } from "commander";
import { quote } from "../../protocol/names.ts";
import { OptionError } from "../server/options.ts";
import { ExitStatus, exitStatusFor } from "./failure.ts";

const DETAILS = `
The backend should hold what the recorded one did at the start. "fusewire mount --help" lists the backends.

Compared by default:  errno, type, mode, size, nlink, data, names, locks
Only on request:      owner, directories (their sizes and link counts), holes
--ignore also takes operations, such as GETXATTR.

Exit status: 0 no differences, 1 differences or a timeout, 2 bad usage or an unreadable trace.
`;

/** Every other backend may reach real data. */
const SELF_CONTAINED = ["memory", "hello"];

interface Flags {
  readonly options?: string[];
  readonly ignore?: string[];
  readonly compare?: string[];
  readonly paced?: boolean;
  readonly timeout?: number | string;
  readonly maxDifferences?: number | string;
  readonly allowWrites?: boolean;
  readonly json?: boolean;
}

const collect = (list: string, lists: string[] = []) => [...lists, list];
/** What is no number stays text, to be shown in the refusal. */
const parseNumber = (text: string) => (text.trim() === "" || Number.isNaN(Number(text)) ? text : Number(text));

function switches(lists: readonly string[] | undefined, on: boolean): Record<string, boolean> {
  return Object.fromEntries((lists ?? []).flatMap((list) => list.split(",")).map((name) => [name.trim(), on]));
}

async function run(file: string, backend: string, flags: Flags): Promise<void> {
  const [
    { loadBackend },
    { parseOptionLists },
    { settingsFrom },
    { firstWrite, replay, withRereadable },
    { reportOf },
  ] = await Promise.all([
    import("../server/load-backend.ts"),
    import("../server/option-text.ts"),
    import("../trace/replay/options.ts"),
    import("../trace/replay/replay.ts"),
    import("../trace/replay/report.ts"),
  ]);
  const options = {
    compare: { ...switches(flags.compare, true), ...switches(flags.ignore, false) },
    paced: flags.paced,
    timeout: flags.timeout as number | undefined,
    maxDifferences: flags.maxDifferences as number | undefined,
  };
  settingsFrom(options);
  const texts = parseOptionLists(flags.options ?? []);
  if (Object.keys(texts.mount).length > 0) {
    throw new OptionError("A replay mounts nothing, so -o takes only the backend's own options.");
  }
  const result = await withRereadable(file, async (path) => {
    const filesystem = await loadBackend(backend, texts.backend);
    const write = flags.allowWrites || SELF_CONTAINED.includes(backend) ? undefined : firstWrite(path);
    if (write) {
      throw new OptionError(
        `This trace changes files (it holds a ${write}), and ${quote(backend)} may keep real ones. ` +
          "To let the replay overwrite and delete them, add --allow-writes.",
      );
    }
    return replay(path, filesystem, options);
  });
  const status = result.differences.length > 0 ? ExitStatus.failed : ExitStatus.done;
  const text = flags.json ? jsonText(result) : reportOf(result);
  // A backend that hangs, or leaves a timer behind, would keep the process.
  process.stdout.write(`${text}\n`, () => process.exit(process.exitCode ?? status));
}

/** JSON in ASCII, so that no name can act on a terminal. */
function jsonText(value: unknown): string {
  const escaped = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, (_, item) => item ?? null).replace(/[^ -~]/g, escaped);
}

function fail(error: unknown): void {
  process.exit(exitStatusFor(error));
}

export function addReplayCommand(program: Command): void {
  program
    .command("replay")
    .description("send a trace's requests to a backend, with no mount, and compare the replies")
    .argument("<file>", "the trace")
    .argument("<backend>", "what to send them to")
    .option("-o, --options <list>", "the backend's comma-separated options; may be repeated", collect)
    .option("--allow-writes", "let the trace change a backend other than memory")
    .option("--ignore <list>", "what not to compare", collect)
    .option("--compare <list>", "what else to compare", collect)
    .option("--paced", "keep the recorded pace, rather than run flat out")
    .option("--timeout <seconds>", "how long to wait for a reply (default: 10)", parseNumber)
    .option("--max-differences <count>", "when to stop (default: 10)", parseNumber)
    .option("--json", "print the result as JSON")
    .addHelpText("after", DETAILS)
    .action((file: string, backend: string, flags: Flags) => run(file, backend, flags).catch(fail));
}
