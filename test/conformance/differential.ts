// Runs the same system calls in two directories, and requires the same results, errnos and final tree.
import { execFileSync } from "node:child_process";
import { mkdir } from "node:fs/promises";
import { release } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { isDeepStrictEqual } from "node:util";
import { scratchDirectory } from "../support/mounts.ts";
import { needs } from "../support/needs.ts";
import { PROJECT, start } from "../support/processes.ts";
import { OPERATION_NAMES, sequence } from "./sequences.ts";

const hasUserXattrs = release().localeCompare("6.6", "en", { numeric: true }) >= 0;

export const needsReference = [
  needs.mounts(),
  needs.tool("python3"),
  hasUserXattrs ? undefined : "tmpfs has user xattrs only from Linux 6.6",
];

/** A directory on a tmpfs of its own, until the test ends. */
export async function tmpfs() {
  const directory = scratchDirectory();
  execFileSync("mount", ["-t", "tmpfs", "-o", "mode=755", "tmpfs", directory]);
  return directory;
}

/** A `prepare` for `compare`, which makes an empty directory in each of two. */
export function emptyDirectoriesIn(subject, reference) {
  let count = 0;
  return async () => {
    const pair = { subject: join(subject, `${++count}`), reference: join(reference, `${count}`) };
    for (const directory of Object.values(pair)) await mkdir(directory);
    return pair;
  };
}

function startPerformer() {
  const { child, output } = start("python3", ["-IS", `${PROJECT}test/conformance/perform.py`]);
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  return async (directory, operations) => {
    child.stdin.write(`${JSON.stringify([directory, operations])}\n`);
    const { value, done } = await lines.next();
    if (done) throw new Error(`perform.py ended:\n${output.stderr}`);
    return JSON.parse(value);
  };
}

/** Of two trees, only the paths that differ. */
function narrow(result, other) {
  if (!result.value?.["."] || !other.value?.["."]) return JSON.stringify(result);
  const differing = Object.entries(result.value).filter(
    ([path, entry]) => !isDeepStrictEqual(entry, other.value[path]),
  );
  return JSON.stringify(Object.fromEntries(differing));
}

/**
 * `prepare` gives `{ subject, reference }`, two fresh directories with the same content, and is called for every run.
 * `without` maps each operation that the subject does not offer to the reason. FUSEWIRE_SEEDS=FIRST-LAST picks seeds.
 * `performOnSubject` stands in for perform.py.
 * Resolves with the outcomes seen, such as "rename ok" and "rename ENOTEMPTY".
 */
export async function compare(
  prepare,
  { seeds: [from, to] = [1, 10], length = 200, without = {}, performOnSubject } = {},
) {
  const [first, last = first] = process.env.FUSEWIRE_SEEDS?.split("-").map(Number) ?? [from, to];
  const names = OPERATION_NAMES.filter((name) => !(name in without));
  const perform = startPerformer();
  const outcomes = new Set();

  async function firstDifference(operations) {
    const steps = [...operations, ["tree", names.includes("listxattr")]];
    const { subject, reference } = await prepare();
    const expected = await perform(reference, steps);
    const actual = await (performOnSubject ?? perform)(subject, steps);
    if (expected.at(-1).error) throw new Error(`The reference tree cannot be read: ${expected.at(-1).error}`);
    for (const [index, [name]] of operations.entries()) outcomes.add(`${name} ${expected[index].error ?? "ok"}`);
    const at = expected.findIndex((result, index) => !isDeepStrictEqual(result, actual[index]));
    if (at < 0) return undefined;
    const log = steps.slice(0, at + 1).map((step, index) => `  ${JSON.stringify(step)} ${expected[index].error ?? ""}`);
    const results = `expected ${narrow(expected[at], actual[at])}\ngot      ${narrow(actual[at], expected[at])}`;
    return { count: Math.min(at + 1, operations.length), text: `${log.join("\n")}\n${results}` };
  }

  for (let seed = first; seed <= last; seed++) {
    const operations = sequence(seed, length, names);
    let difference = await firstDifference(operations);
    if (!difference) continue;
    // The tree often differs long before a result does, and may agree again later, so each prefix is tried.
    for (let count = 0; count < difference.count; count++) {
      difference = (await firstDifference(operations.slice(0, count))) ?? difference;
    }
    throw new Error(`Seed ${seed} differs after ${difference.count} operations:\n${difference.text}`);
  }
  return outcomes;
}
