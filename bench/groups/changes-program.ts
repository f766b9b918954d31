// Times the built `fusewire/changes`, which its argument names, on each case that it reads. Starting Node would count
// most against the smallest case, so all run in this one process.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import type * as Library from "../../src/changes/index.ts";
import type { Case, Timing } from "./changes.ts";

const library: typeof Library = await import(process.argv[2] ?? "");
const FILES_IN_DIRECTORY = 100;
const BYTES = 200;

let round = 0;

/** Calls `make` with each of so many names, in directories that it makes. */
function plant(top: string, count: number, make: (directory: string, name: string, number: number) => void): void {
  for (let number = 0; number < count; number++) {
    const directory = `${top}/${Math.floor(number / FILES_IN_DIRECTORY)}`;
    if (number % FILES_IN_DIRECTORY === 0) mkdirSync(directory, { recursive: true });
    make(directory, `file-${number}`, number);
  }
}

async function timed<Result>(work: () => Promise<Result>): Promise<[number, Result]> {
  const began = performance.now();
  const result = await work();
  return [performance.now() - began, result];
}

/** Of each three changes, one adds, one modifies and one deletes. Each round adds what the last one deleted. */
async function time({ changes, files, folder }: Case & { folder: string }): Promise<Timing> {
  const [onto, upper] = [`${folder}/tree`, `${folder}/upper`];
  if (!existsSync(onto)) {
    plant(onto, files, (directory, name, number) => {
      if (number >= changes || number % 3 > 0) writeFileSync(`${directory}/${name}`, Buffer.alloc(BYTES));
    });
  }
  // Through a mount, making the changes would take longer than all the rest. So they are laid into the upper directory
  // of one trial, and a second trial records them.
  await library.tryCommand(["true"], { directory: onto, upper });
  const content = `${++round}`.padEnd(BYTES);
  plant(upper, changes, (directory, name, number) => {
    const isDeleted = number % 3 !== 1 && existsSync(`${directory.replace(upper, onto)}/${name}`);
    writeFileSync(`${directory}/${isDeleted ? ".wh." : ""}${name}`, isDeleted ? "" : content);
  });
  await library.tryCommand(["true"], { directory: onto, upper });

  const [show, shown] = await timed(() => library.showChanges(upper, { onto }));
  const [apply, applied] = await timed(() => library.applyChanges(upper, { onto }));
  const left = await library.showChanges(upper, { onto });
  assert.deepEqual(
    [shown, applied, left].map((report) => report.changes.length),
    [changes, changes, 0],
  );
  await library.discardChanges(upper);
  return { show, apply };
}

for await (const line of createInterface(process.stdin)) console.log(JSON.stringify(await time(JSON.parse(line))));
