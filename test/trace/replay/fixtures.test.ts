import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { errno, memory, mirror } from "../../../src/index.ts";
import { TraceReader } from "../../../src/recording/reader.ts";
import { writeTrace } from "../../../src/recording/writer.ts";
import { readExchanges, replay } from "../../../src/trace/index.ts";
import lockingMemory from "../../support/locking-memory.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { LONG } from "../../support/needs.ts";
import { FIXTURE_NAMES, fixtureTrace } from "../../support/traces.ts";
import { delayed, FIXTURES } from "./scripts.ts";

const without = (names) => ({ ...lockingMemory(), ...Object.fromEntries(names.map((name) => [name, undefined])) });
const total = (omissions) => omissions.reduce((sum, { count }) => sum + count, 0);

const BACKENDS = {
  memory: () => lockingMemory(),
  "an asynchronous backend": () => delayed(lockingMemory()),
  "a backend without the optional methods": () => without(["create", "readdirplus", "statx", "copyFileRange"]),
  mirror: () => mirror(scratchDirectory(), { locks: true }),
};

describe.each(FIXTURE_NAMES)("%s", (name) => {
  test.each(Object.keys(BACKENDS))("replays on %s", async (backend) => {
    const file = fixtureTrace(name);
    const result = await replay(file, BACKENDS[backend]());
    expect(result.differences).toEqual([]);
    expect(result.requests).toBe([...readExchanges(file)].length);
    expect(result.sent + total(result.notSent)).toBe(result.requests);
    const expected = /declined it|ends the connection/;
    expect(result.notSent.filter(({ reason }) => !expected.test(reason))).toEqual([]);
  });
});

test.each(["locks.trace", "interrupt.trace"])("every lock and interrupt of %s reaches the backend", async (name) => {
  const { notSent, notCompared } = await replay(FIXTURES + name, lockingMemory());
  expect([...notSent.filter(({ operation }) => /LK|INTERRUPT/.test(operation)), ...notCompared]).toEqual([]);
});

describe("a planted bug is caught at the first wrong reply", () => {
  const git = `${FIXTURES}git.trace`;
  const firstOf = (file, matches) => [...readExchanges(file)].find(matches);

  test("a flipped byte", async () => {
    const good = memory();
    const read = (request) => {
      const data = Buffer.concat([good.read(request)].flat());
      if (data.length > 200) data[200] ^= 1;
      return data;
    };
    const wrong = firstOf(git, ({ request, reply }) => request.operation === "READ" && reply.data.length > 200);
    const [first] = (await replay(git, { ...good, read })).differences;
    expect(first).toMatchObject({ index: wrong.index, path: wrong.paths[0], aspect: "data" });
    expect(first.actual).toContain("at byte 200");
    expect((await replay(git, memory(), { compare: { data: false } })).differences).toEqual([]);
  });

  test("a wrong errno", async () => {
    const good = memory();
    const rmdir = (request) => {
      try {
        return good.rmdir(request);
      } catch {
        throw errno("EEXIST");
      }
    };
    const { differences } = await replay(`${FIXTURES}shell.trace`, { ...good, rmdir });
    expect(differences).toMatchObject([{ operation: "RMDIR", path: "/docs", expected: "ENOTEMPTY", actual: "EEXIST" }]);
  });

  test.each([
    ["git.trace", "HEAD"],
    ["shell.trace", "line\nbreak"],
    ["bindfs.strace", "numbers"],
  ])("a missing entry, in %s", async (name, lost) => {
    const file = fixtureTrace(name);
    const good = memory();
    const readdir = (request) => [...good.readdir(request)].filter((entry) => entry.name !== lost);
    const wrong = firstOf(file, ({ reply }) => reply?.entries?.some((entry) => entry.name === lost));
    const [first] = (await replay(file, { ...good, readdir })).differences;
    expect(first).toMatchObject({ index: wrong.index, aspect: "names", expected: JSON.stringify(lost) });
  });

  test.each([
    ["size", (entry) => ({ size: entry.size + 1 })],
    ["nlink", (entry) => ({ nlink: entry.nlink + 1 })],
    ["mode", (entry) => ({ mode: entry.mode ^ 0o100 })],
    ["type", (entry) => ({ mode: entry.mode ^ 0o110000 })],
  ])("a wrong %s in READDIRPLUS, unless that is ignored", async (aspect, spoil) => {
    const planted = () => {
      const good = memory();
      const spoiled = ({ inode, mode, size, nlink }) => ({ inode, mode, size, nlink, ...spoil({ mode, size, nlink }) });
      const readdirplus = (request) =>
        good
          .readdirplus(request)
          .map((entry, at) => (request.entries[at].name === "greeting" ? spoiled(entry) : entry));
      return { ...good, readdirplus };
    };
    const file = `${FIXTURES}shell.trace`;
    expect((await replay(file, planted())).differences[0]).toMatchObject({ aspect, path: "/greeting" });
    const ignoring = await replay(file, planted(), { compare: { [aspect]: false } });
    expect(ignoring.differences).toEqual([]);
    expect(ignoring.notCompared[0].reason).toBe(`${aspect} differed, and is ignored`);
  });

  test.each(["locks.trace", "interrupt.trace"])("a lock that never conflicts, in %s", async (name) => {
    const { differences } = await replay(FIXTURES + name, { ...lockingMemory(), setlk() {}, flock() {} });
    expect(differences.at(-1)).toMatchObject({ path: "/file", aspect: "errno", actual: "success" });
  });
});

test("a lock that was waited for waits on the backend too", async () => {
  const good = lockingMemory();
  const waited = [];
  const watched = (name) => (request) => {
    const result = good[name](request);
    if (result instanceof Promise) waited.push(name);
    return result;
  };
  await replay(`${FIXTURES}locks.trace`, { ...good, setlk: watched("setlk"), flock: watched("flock") });
  expect(waited).toEqual(["setlk", "flock"]);
});

test("damaged messages never make a replay throw or hang", LONG, async () => {
  const file = join(scratchDirectory(), "damaged.trace");
  const traces = ["shell", "xattrs", "version-1"].map((name) => new TraceReader(`${FIXTURES}${name}.trace`));
  const originals = traces.map((reader) => [...reader]);
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(200), fc.nat(255)), { minLength: 10, maxLength: 60 });
  const property = fc.asyncProperty(fc.constantFrom(...originals), edits, async (original, changes) => {
    const records = original.map((record) => ({ ...record, bytes: Buffer.from(record.bytes) }));
    for (const [record, at, value] of changes) {
      const { bytes } = records[record % records.length];
      bytes[at % bytes.length] = value;
    }
    writeTrace(file, traces[0].header, records);
    const result = await replay(file, memory({ size: 2 ** 24 }), { maxDifferences: Infinity, onError() {} });
    expect(result.sent + total(result.notSent)).toBe(result.requests);
  });
  await fc.assert(property, { seed: 4, numRuns: 60 });
});
