import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { FileType } from "../../../src/filesystem/attributes.ts";
import { errno } from "../../../src/filesystem/errors.ts";
import { fromPaths } from "../../../src/filesystem/paths/from-paths.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest } from "../../support/mounts.ts";
import { testWith } from "../../support/needs.ts";
import { LISTS_AS_STAT } from "./listing.ts";
import { caller, model } from "./model.ts";

const FILE = FileType.file | 0o644;
const DIRECTORY = FileType.directory | 0o755;
const listing = (fs, inode = 1) => fs.readdir({ inode, caller });

const IDENTITIES = {
  "no numbers": () => ({}),
  "one number for all": () => ({ ino: 1 }),
  numbers: ({ ino }) => ({ ino }),
  "numbers for files only": ({ ino, mode }) => (mode & FileType.file ? { ino } : {}),
  "a device for each": ({ ino }) => ({ ino: 2, dev: ino }),
};

for (const [kind, identityOf] of Object.entries(IDENTITIES)) {
  testWith(needsPython, `with ${kind}, a listing agrees with stat, also after renames`, async () => {
    const { paths, find } = model();
    for (const path of ["/d", "/d/e"]) paths.mkdir({ path });
    for (const path of ["/a", "/d/a", "/d/e/a"]) paths.mknod({ path });
    const getattr = async ({ path }) => find(path) && { mode: find(path).mode, ...identityOf(find(path)) };
    const readdir = ({ path }) => find(path).children.keys();
    const { mountpoint } = await mountForTest(fromPaths({ ...paths, getattr, readdir, listsAttributes: false }));
    await python(mountpoint, LISTS_AS_STAT);
    await python(
      mountpoint,
      'ino = stat("a").st_ino; rename("a", "b"); mknod("a"); rename("d", "f"); mkdir("d"); same(stat("b").st_ino, ino)',
    );
    await python(mountpoint, LISTS_AS_STAT);
  });
}

test("names cost no getattr where there are no numbers, or the listing has them", () => {
  const names = Array.from({ length: 100 }, (_, index) => `${index}`);
  const bare = vi.fn(({ path }) => ({ mode: path === "/" ? DIRECTORY : FILE }));
  listing(fromPaths({ getattr: bare, readdir: () => names }));
  const numbered = vi.fn(({ path }) => ({ ...bare({ path }), ino: 2 + path.length }));
  expect(bare).toHaveBeenCalledTimes(2);
  listing(fromPaths({ getattr: numbered, readdir: () => names.map((name) => ({ name, mode: FILE, ino: 4 })) }));
  expect(numbered).toHaveBeenCalledTimes(2);
});

test("a name that cannot be described is listed, and one that is no name is never made a path", () => {
  const asked = [];
  const getattr = ({ path }) => {
    if (asked.push(path) > 2) throw errno("EACCES");
    return { mode: path === "/" ? DIRECTORY : FILE, ino: asked.length };
  };
  const entries = listing(fromPaths({ getattr, readdir: () => ["a", "closed", "..", "../x"] }));
  expect([asked, entries[3].name]).toEqual([["/", "/a", "/closed"], "closed"]);
});

test("files on different devices get different numbers, whichever bits they use", () => {
  const id = fc.oneof(
    fc.bigInt(0n, 3n),
    fc.tuple(fc.bigInt(1n, 3n), fc.bigInt(0n, 62n)).map(([low, shift]) => low << shift),
  );
  const files = fc.uniqueArray(fc.record({ dev: id, ino: id.filter(Boolean) }), {
    minLength: 200,
    maxLength: 200,
    selector: ({ dev, ino }) => `${dev} ${ino}`,
  });
  const property = fc.property(files, (all) => {
    const fs = fromPaths({
      getattr: ({ path }) => (path === "/" ? { mode: DIRECTORY } : { mode: FILE, ...all[path.slice(1)] }),
    });
    const numbers = all.map((_, index) => `${fs.lookup({ parent: 1, name: `${index}`, caller }).ino}`);
    expect(new Set(numbers).size).toBe(all.length);
  });
  fc.assert(property, { seed: 1, numRuns: 20 });
});

testWith(needsPython, "a signal that the caller survives does not fail a slow listing", async () => {
  async function* readdir() {
    for (const name of "abc") yield await new Promise((resolve) => setTimeout(resolve, 30, name));
  }
  const { mountpoint } = await mountForTest(fromPaths({ getattr: () => ({ mode: DIRECTORY }), readdir }));
  await python(
    mountpoint,
    `signal.signal(signal.SIGALRM, lambda *_: 0); signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
 names = listdir("."); signal.setitimer(signal.ITIMER_REAL, 0); same(names, ["a", "b", "c"])`,
  );
});
