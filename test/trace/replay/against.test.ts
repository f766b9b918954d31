import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { errno, memory, mirror } from "../../../src/index.ts";
import { readExchanges, replay } from "../../../src/trace/index.ts";
import lockingMemory from "../../support/locking-memory.ts";
import { mountWithCli, scratchDirectory } from "../../support/mounts.ts";
import { needs, testWith } from "../../support/needs.ts";
import { BUILD, fusewire, shell } from "../../support/processes.ts";
import { FIXTURE_NAMES, fixtureTrace } from "../../support/traces.ts";
import { delayed, entry, FIXTURES, fileAttr, Script } from "./scripts.ts";

const SMALL = `${FIXTURES}version-1.trace`;
const never = ({ caller }) => new Promise((resolve) => caller.signal.addEventListener("abort", () => resolve()));

/** Names are stored in lower case. */
function folding() {
  const inner = memory();
  const folded = (method) => (request) => inner[method]({ ...request, name: request.name.toLowerCase() });
  return { ...inner, create: folded("create"), lookup: folded("lookup") };
}

test("the trace of a bug agrees with the buggy code, and departs from the reference", async () => {
  const script = new Script();
  script.create("Notes", 2);
  script.call("LOOKUP", 1, { name: "notes" }, entry(2));
  const file = script.save();
  expect((await replay(file, folding())).differences).toEqual([]);
  const { differences } = await replay(file, folding(), { against: memory() });
  const request = '#6 LOOKUP nodeid=1 name="notes"';
  expect(differences).toEqual([
    { index: 4, operation: "LOOKUP", request, path: "/notes", aspect: "errno", expected: "ENOENT", actual: "success" },
  ]);
  expect((await replay(file, memory(), { against: memory() })).differences).toEqual([]);
});

test.each(FIXTURE_NAMES)("right backends agree on %s, whichever is the reference", async (name) => {
  const file = fixtureTrace(name);
  const host = mirror(scratchDirectory(), { locks: true });
  const pairs = [[delayed(lockingMemory()), lockingMemory()]];
  if (name !== "git.trace") pairs.push([host, delayed(lockingMemory())]);
  for (const [backend, against] of pairs) {
    const { differences, notSent, sent } = await replay(file, backend, { against });
    expect(differences).toEqual([]);
    expect(notSent.filter(({ reason }) => !/declined it|ends the connection|not waiting/.test(reason))).toEqual([]);
    expect(sent).toBeGreaterThan(10);
  }
});

test("a difference late in a long trace has the place that a plain replay gives", async () => {
  const file = `${FIXTURES}git.trace`;
  const { index, request } = [...readExchanges(file)].findLast(({ request }) => request.operation === "RENAME");
  const failing = () => {
    const inner = memory();
    const rename = (r) => (r.caller.pid === request.pid ? Promise.reject(errno("EXDEV")) : inner.rename(r));
    return { ...inner, rename };
  };
  const plain = await replay(file, failing(), { maxDifferences: 1 });
  const { differences } = await replay(file, failing(), { maxDifferences: 1, against: memory() });
  expect([index > 2048, differences]).toEqual([true, plain.differences]);
  expect(differences[0].actual).toBe("EXDEV");
});

test("requests that overlapped in the recording overlap on the backend, though not on the reference", async () => {
  const script = new Script();
  script.create("a", 2);
  script.create("b", 3);
  const writes = [2, 3].map((id) => script.ask("WRITE", id, { body: { fh: id }, data: Buffer.from(`${id}`) }));
  for (const write of writes) script.answer(write, { body: { size: 1 } });
  script.getattr(2, fileAttr(0));
  const inner = memory();
  let inode = 0;
  async function write(request) {
    inode = request.inode;
    await sleep(1);
    inner.write({ ...request, inode });
  }
  const { differences } = await replay(script.save(), { ...inner, write }, { against: memory() });
  expect(differences).toMatchObject([{ operation: "GETATTR", path: "/a", aspect: "size", expected: "1", actual: "0" }]);
});

test("a flush reaches the backend even if the reference has no use for one", async () => {
  const script = new Script();
  script.create("a", 2);
  script.call("FLUSH", 2, { body: { fh: 2 } }, { errno: 28 });
  const backend = { ...memory(), flush: () => Promise.reject(errno("ENOSPC")) };
  const { differences } = await replay(script.save(), backend, { against: { ...memory(), flush: undefined } });
  expect(differences).toMatchObject([{ operation: "FLUSH", expected: "success", actual: "ENOSPC" }]);
});

test.each([
  ["backend", { lookup: never }, {}, "no reply within 0.05 s"],
  ["reference", {}, { lookup: never }, "no reply within 0.05 s from the reference"],
])("a %s that hangs is named", async (side, backend, reference, actual) => {
  const script = new Script();
  const lookup = script.ask("LOOKUP", 1, { name: "a" });
  // A hang of the backend is one in the recording too.
  if (side === "reference") script.answer(lookup, { errno: 2 });
  const options = { against: { ...memory(), ...reference }, timeout: 0.05 };
  const result = await replay(script.save(), { ...memory(), ...backend }, options);
  expect(result).toMatchObject({ stopped: "timeout", differences: [{ index: 2, path: "/a", actual }] });
});

test("what the reference cannot take is counted under its name, and too much of it is a difference", async () => {
  const script = new Script();
  script.call("LOOKUP", 1, { name: "old" }, entry(2));
  for (let count = 0; count < 3; count++) script.getattr(2, fileAttr());
  const { differences, notSent, requests, sent } = await replay(script.save(), memory(), { against: memory() });
  expect(differences).toMatchObject([{ aspect: "coverage" }]);
  expect(notSent).toEqual([{ operation: "GETATTR", count: 3, reason: expect.stringMatching(/on the reference$/) }]);
  expect([requests, sent]).toEqual([5, 2]);
});

test("the reference's replies leave no file behind, even if the backend cannot start", async () => {
  const directory = scratchDirectory();
  vi.stubEnv("TMPDIR", directory);
  const broken = { init: () => Promise.reject(new Error(`saw ${readdirSync(directory).length}`)) };
  const replaying = replay(SMALL, broken, { against: memory() }).finally(() => vi.unstubAllEnvs());
  await expect(replaying).rejects.toThrow("saw 1");
  expect(readdirSync(directory)).toEqual([]);
});

test("a reference must be another filesystem", async () => {
  const same = memory();
  await expect(replay(SMALL, same, { against: same })).rejects.toThrow("its own reference");
  for (const against of [memory, "memory", Promise.resolve(memory())]) {
    await expect(replay(SMALL, same, { against })).rejects.toThrow("against must be a filesystem");
  }
});

test("the command guards a reference's files too, and gives it its own options", async () => {
  const directory = scratchDirectory();
  const [refused, alone, small] = await Promise.all(
    [
      ["--against", `mirror:${directory}`],
      ["--against-options", "size=1M"],
      ["--against", "memory", "--against-options", "nr_inodes=1"],
    ].map((flags) => fusewire(["replay", SMALL, "memory", ...flags])),
  );
  expect([refused.status, alone.status, small.status, readdirSync(directory)]).toEqual([2, 2, 1, []]);
  expect(refused.stderr).toMatch(/"mirror:.*--allow-writes/);
  expect(alone.stderr).toContain("needs a reference");
  expect(small.stdout).toMatch(/^CREATE \/greeting: wrong errno\n.*\n +expected +ENOSPC\n/);
});

testWith([needs.mounts()], "a bug that is recorded on a mount is found with --against memory", async () => {
  const directory = scratchDirectory();
  const [module, file] = [join(directory, "buggy.mjs"), join(directory, "bug.trace")];
  writeFileSync(
    module,
    `import { memory } from "${BUILD}/dist/src/index.js";
     const inner = memory();
     const write = (request) => inner.write({ ...request, data: request.data.map((byte) => byte & 0x7f) });
     export default { ...inner, write, open: () => ({ directIo: true }) };`,
  );
  const server = await mountWithCli(module, ["--record", file]);
  await shell(String.raw`printf 'caf\xc3\xa9' > "$1/menu"; cat "$1/menu"; umount "$1"`, server.mountpoint);
  await server.exited;
  const [plain, against] = await Promise.all(
    [[], ["--against", "memory"]].map((flags) => fusewire(["replay", file, module, "--allow-writes", ...flags])),
  );
  expect([plain.status, against.status]).toEqual([0, 1]);
  expect(against.stdout).toMatch(/^READ \/menu: wrong data\n.*\n +expected +c3 a9 at byte 3 \(in "café"\)\n/);
  expect(against.stdout).toMatch(/: 1 difference from memory\.\n$/);
});
