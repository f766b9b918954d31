import { closeSync, fstatSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FileType } from "../../src/index.ts";
import { Journal } from "../../src/server/supervision/resume/journal.ts";
import { LogFile } from "../../src/server/supervision/resume/log-file.ts";
import { SavedState } from "../../src/server/supervision/resume/state.ts";
import { fileInMemory } from "../../src/sys/descriptors.ts";
import { LONG } from "../support/needs.ts";

const id = fc.integer({ min: 1, max: 6 });
const child = fc.integer({ min: 2, max: 6 });
const key = fc.integer({ min: 1, max: 2 });
const name = fc.constantFrom("a", "b", "\udcff", "é".repeat(500));
const stamp = fc.constantFrom(undefined, 7, 2n ** 64n - 1n);
const request = fc.constantFrom(2, 4, 2 ** 52);
const event = (kind, ...values) => fc.tuple(fc.constant(kind), ...values);
const known = fc
  .tuple(child, stamp, stamp)
  .map(([inode, ino, birth]) => ["known", inode, inode < 5 ? FileType.directory : FileType.file, ino, birth]);
const named = event("named", fc.integer({ min: 1, max: 4 }), name, child);
const events = fc.array(
  fc.oneof(
    { arbitrary: known, weight: 3 },
    { arbitrary: named, weight: 4 },
    event("unnamed", id, name),
    event("counted", child, key),
    event("forgotten", child),
    event("moving", key, fc.constantFrom(1, 2), name, fc.constantFrom(1, 2), name, fc.boolean()),
    event("moved", key, fc.boolean()),
    event("opened", key, id, fc.nat(), fc.boolean()),
    event("listed", key, fc.nat(2), name, fc.constantFrom(undefined, FileType.file), stamp),
    event("closed", key),
    event("began", request),
    event("ended", request),
  ),
  { maxLength: 80, size: "max" },
);

/** Read from the fields, so that it does not lean on `describe`. */
function contentsOf({ inodes, handles, moves, unanswered, lastInode, lastHandle }) {
  const plain = [...inodes.values()].map(({ names, children, ...fields }) => ({
    ...fields,
    names: names.map((link) => [link.parent.id, link.name]),
    children: new Map([...(children ?? [])].map(([childName, inode]) => [childName, inode.id])),
  }));
  return { plain, handles, moves, unanswered, lastInode, lastHandle };
}

function withFiles(use) {
  const files = [fileInMemory("first"), fileInMemory("second")];
  try {
    use(files);
  } finally {
    for (const fd of files) closeSync(fd);
  }
}

test("after any prefix of events, and any rewriting, a successor has the same state", LONG, () => {
  const property = fc.property(events, fc.array(fc.nat(80), { maxLength: 4 }), (list, deaths) =>
    withFiles((files) => {
      const model = new SavedState();
      let journal = new Journal(...files);
      for (const [index, [kind, ...values]] of list.entries()) {
        model[kind](...values);
        journal.record(kind, ...values);
        if (!deaths.includes(index) && index < list.length - 1) continue;
        // The first reads the events, and the second what the first rewrote.
        expect(contentsOf(new Journal(...files).state)).toEqual(contentsOf(model));
        journal = new Journal(...files);
        expect(contentsOf(journal.state)).toEqual(contentsOf(model));
      }
    }),
  );
  fc.assert(property, { seed: 7, numRuns: 200 });
});

test("a directory never becomes its own ancestor", () => {
  const state = new SavedState();
  for (const inode of [2, 3]) state.known(inode, FileType.directory, inode, undefined);
  state.named(2, "self", 2);
  state.named(2, "down", 3);
  state.named(3, "up", 2);
  expect(state.inodes.get(2).names).toEqual([]);
});

test("a rewrite that was cut short does not count", () =>
  withFiles((files) => {
    const journal = new Journal(...files);
    journal.record("began", 2);
    files
      .map((fd) => new LogFile(fd))
      .find((file) => file.generation === 0)
      .append(0, [99, 99]);
    expect(contentsOf(new Journal(...files).state)).toEqual(contentsOf(journal.state));
  }));

test("its size follows the live inodes, not time", () =>
  withFiles((files) => {
    const { record, state } = new Journal(...files);
    const size = () => fstatSync(files[0]).size + fstatSync(files[1]).size;
    const empty = size();
    function enter(parent, type) {
      const inode = state.lastInode + 1;
      record("known", inode, type, inode, undefined);
      record("counted", inode, 1);
      record("named", parent, `file-${inode}`, inode);
      return inode;
    }
    function churn() {
      for (let round = 0; round < 20_000; round++) {
        const directory = enter(1, FileType.directory);
        const file = enter(directory, FileType.file);
        record("forgotten", directory);
        if (round % 2) record("unnamed", directory, `file-${file}`);
        record("forgotten", file);
      }
    }
    churn();
    expect([size(), state.inodes.size]).toEqual([empty, 1]);
    const live = Array.from({ length: 10_000 }, () => enter(1, FileType.file));
    expect(size()).toBeGreaterThan(empty);
    expect(size()).toBeLessThan(empty + 400 * live.length);
    for (const inode of live) record("forgotten", inode);
    churn();
    expect(size()).toBe(empty);
  }));
