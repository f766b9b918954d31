import { setImmediate as tick } from "node:timers/promises";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { errnoOf } from "../../../src/filesystem/errors.ts";
import { LONG } from "../../support/needs.ts";
import { caller, layered, model, plainRename } from "./model.ts";

const small = fc.nat(30);
const steps = fc.array(
  fc.record({
    kind: fc.constantFrom("use", "use", "lookup", "rename", "rename", "exchange", "unlink", "mknod", "mkdir", "link"),
    a: small,
    b: small,
    name: fc.constantFrom("a", "b", "ab"),
    newName: fc.constantFrom("a", "b", "ab"),
    finish: fc.array(small, { maxLength: 3 }),
  }),
  { minLength: 30, maxLength: 80 },
);

test("a slow handler's path names its file from start to end, whatever is renamed", LONG, async () => {
  let uses = 0;
  const property = fc.asyncProperty(steps, async (script) => {
    const { paths, find } = model();
    const gates = [];
    const faults = [];
    const pause = () => new Promise((resolve) => gates.push(resolve));
    const slow = { ...paths };
    for (const name of ["getattr", "rename", "unlink", "mknod", "mkdir", "link"]) {
      slow[name] = async (request) => {
        await pause();
        const result = paths[name](request);
        const copy = result && { ...result };
        await pause();
        return copy;
      };
    }
    slow.access = async ({ path, mask: ino }) => {
      const before = find(path)?.ino;
      await pause();
      uses++;
      if (before !== ino || find(path)?.ino !== ino) faults.push(`${path} is not ${ino}`);
    };
    const { fs, table } = layered(slow);
    for (const path of ["/a", "/b", "/a/a"]) paths.mkdir({ path });
    for (const path of ["/ab", "/a/b", "/a/a/a"]) paths.mknod({ path });

    const known = [];
    let running = 0;
    const start = async (work) => {
      running++;
      try {
        const entry = await work();
        if (entry?.inode) known.push(entry);
      } catch (error) {
        if (errnoOf(error) === undefined) faults.push(error);
      }
      running--;
    };
    const finishAll = async () => {
      for (; running > 0; await tick()) gates.shift()?.();
    };
    for (const name of ["a", "b", "ab"]) start(() => fs.lookup({ parent: 1, name, caller }));
    await finishAll();

    for (const { kind, a, b, name, newName, finish } of script) {
      const directories = [1, ...known.filter(({ mode }) => mode & 0o40000).map(({ inode }) => inode)];
      const [parent, newParent] = [a, b].map((index) => directories[index % directories.length]);
      const { inode, ino, mode } = known[b % known.length];
      if (kind === "use") start(() => fs.access({ inode, mask: ino, caller }));
      else if (kind === "rename" || kind === "exchange") {
        start(() => fs.rename({ ...plainRename, parent, name, newParent, newName, exchange: kind === "exchange" }));
      } else if (kind !== "link" || !(mode & 0o40000)) start(() => fs[kind]({ parent, name, inode, caller }));
      for (const index of finish) {
        gates.splice(index % (gates.length || 1), 1)[0]?.();
        await tick();
      }
    }
    await finishAll();
    for (const { inode, ino } of known) start(() => fs.access({ inode, mask: ino, caller }));
    await finishAll();
    expect(faults).toEqual([]);
    for (const { inode } of known) fs.forget({ inode });
    expect(table.isEmpty).toBe(true);
  });
  await fc.assert(property, { seed: 3, numRuns: 300 });
  expect(uses).toBeGreaterThan(3000);
});

function withSlowReads(options) {
  const { paths } = model();
  const reads = [];
  const read = ({ path }) => new Promise((finish) => reads.push({ path, finish }));
  const { fs } = layered({ ...paths, ...options, read });
  const parent = fs.mkdir({ parent: 1, name: "d", caller }).inode;
  const [slow, other] = ["slow", "other"].map((name) => fs.mknod({ parent, name, caller }).inode);
  const rename = (by = caller) =>
    fs.rename({ ...plainRename, parent: 1, name: "d", newParent: 1, newName: "e", caller: by });
  return { fs, reads, other, rename, read: () => fs.read({ inode: slow, handle: 1, caller }) };
}

test("a rename waits for a slow read below it, and holds nobody else up", async () => {
  const { fs, reads, other, rename, read } = withSlowReads();
  read();
  const renamed = vi.fn();
  rename().then(renamed);
  await tick();
  expect(fs.getattr({ inode: other, caller }).inode).toBe(other);
  expect(renamed).not.toHaveBeenCalled();
  reads[0].finish();
  await tick();
  expect(renamed).toHaveBeenCalled();
  read();
  expect(reads.map(({ path }) => path)).toEqual(["/d/slow", "/e/slow"]);
});

test("overlapping reads do not starve a rename", async () => {
  const { reads, rename, read } = withSlowReads();
  read();
  rename();
  read();
  reads[0].finish();
  await tick();
  read();
  reads[1].finish();
  await tick();
  expect(reads.map(({ path }) => path)).toEqual(["/d/slow", "/d/slow", "/e/slow"]);
});

test("a rename that bars newcomers lets them in again if a read is stuck", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  const { fs, reads, other, rename, read } = withSlowReads();
  read();
  rename();
  read();
  reads[0].finish();
  await tick();
  const barred = fs.getattr({ inode: other, caller });
  vi.advanceTimersByTime(50);
  await expect(barred).resolves.toMatchObject({ inode: other });
});

test("an interrupted rename stops waiting and is not made", async () => {
  const { reads, rename, read } = withSlowReads();
  const controller = new AbortController();
  read();
  const renamed = rename({ ...caller, signal: controller.signal });
  controller.abort(new Error("interrupted"));
  await expect(renamed).rejects.toThrow("interrupted");
  reads[0].finish();
  await tick();
  read();
  expect(reads[1].path).toBe("/d/slow");
});

test("with handlesSuffice a rename does not wait for reads", () => {
  const { reads, rename, read } = withSlowReads({ handlesSuffice: true });
  read();
  expect(rename()).toBeUndefined();
  read();
  expect(reads[1].path).toBe("/e/slow");
});
