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

export function startPerformer() {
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

/** FUSEWIRE_SEEDS=FIRST-LAST overrides a test's own range. */
export function seedsIn(range) {
  const [first, last = first] = process.env.FUSEWIRE_SEEDS?.split("-").map(Number) ?? range;
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}

/** Drops ever smaller runs of operations, for as long as a difference remains. */
async function shrink(difference, firstDifference) {
  let smallest = difference;
  for (const part of ["operations", "setup", "operations"]) {
    for (let run = 2 ** Math.floor(Math.log2(smallest[part].length)); run >= 1; run /= 2) {
      for (let end = smallest[part].length; end > 0; end = Math.min(end - run, smallest[part].length)) {
        const rest = smallest[part].filter((_, index) => index < end - run || index >= end);
        smallest = (await firstDifference({ ...smallest, [part]: rest })) ?? smallest;
      }
    }
  }
  return smallest;
}

/**
 * `prepare` gives `{ subject, reference }`, two fresh directories with the same content, and is called for every run.
 * It is handed a function that performs the setup in a directory. It may add `stored`, which is called after the run
 * and gives a directory that must show the same tree, with no help from the subject's caches.
 * `draw` makes `{ setup, operations }` from a seed. By default there is no setup, and one user does everything.
 * `without` maps each operation that the subject does not offer to the reason.
 * `performOnSubject` stands in for perform.py.
 * Resolves with the outcomes seen, such as "rename ok" and "rename ENOTEMPTY".
 */
export async function compare(prepare, { seeds = [1, 10], length = 200, without = {}, draw, performOnSubject } = {}) {
  const names = OPERATION_NAMES.filter((name) => !(name in without));
  const tree = ["tree", names.includes("listxattr")];
  const perform = startPerformer();
  const outcomes = new Set();

  async function firstDifference({ setup = [], operations }) {
    const steps = [...operations, tree];
    const { subject, reference, stored } = await prepare((directory) => perform(directory, setup));
    const expected = await perform(reference, steps);
    const actual = await (performOnSubject ?? perform)(subject, steps);
    if (expected.at(-1).error) throw new Error(`The reference tree cannot be read: ${expected.at(-1).error}`);
    if (stored) {
      steps.push(["stored tree"]);
      expected.push(expected.at(-1));
      actual.push(...(await perform(await stored(), [tree])));
    }
    for (const [index, [name]] of operations.entries()) outcomes.add(`${name} ${expected[index].error ?? "ok"}`);
    const at = expected.findIndex((result, index) => !isDeepStrictEqual(result, actual[index]));
    if (at < 0) return undefined;
    const lines = [
      ...setup.map((step) => `  setup ${JSON.stringify(step)}`),
      ...steps.slice(0, at + 1).map((step, index) => `  ${JSON.stringify(step)} ${expected[index].error ?? ""}`),
      `expected ${narrow(expected[at], actual[at])}`,
      `got      ${narrow(actual[at], expected[at])}`,
    ];
    return { setup, operations: operations.slice(0, at + 1), text: lines.join("\n") };
  }

  for (const seed of seedsIn(seeds)) {
    const difference = await firstDifference(draw?.(seed) ?? { operations: sequence(seed, length, names) });
    if (!difference) continue;
    const { operations, text } = await shrink(difference, firstDifference);
    throw new Error(`Seed ${seed} differs after ${operations.length} operations:\n${text}`);
  }
  return outcomes;
}
