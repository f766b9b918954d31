// Programs tell files apart by their numbers, and expect a name that always exists to open.
import { mkdirSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { InodeNumbers } from "../../../src/backends/host/finding/numbers.ts";
import { mirror } from "../../../src/index.ts";
import { needsPython, python } from "../../support/clients.ts";
import { tmpfs } from "../../support/everywhere.ts";
import { mountForTest } from "../../support/mounts.ts";
import { LONG, testWith } from "../../support/needs.ts";
import { succeed } from "../../support/processes.ts";
import { inMirror } from "./support.ts";

testWith(needsPython, "files under different submounts have different numbers, in listings too", async () => {
  const source = await tmpfs();
  const { mountpoint } = await mountForTest({ ...mirror(source), readdirplus: undefined });
  await python(mountpoint, "same(listdir(), [])");
  for (const name of ["", "one", "two"]) {
    if (name) mkdirSync(`${source}/${name}`);
    if (name) await tmpfs("rw", `${source}/${name}`);
    mkdirSync(`${source}/${name}/d`);
    writeFileSync(`${source}/${name}/d/f`, name);
  }
  writeFileSync(`${source}/bound`, "");
  await succeed("mount", ["--bind", `${source}/one/d/f`, `${source}/bound`]);
  await python(
    mountpoint,
    `
    listed = {entry.path: entry.inode() for top, _, _ in walk(".") for entry in scandir(top)}
    same(listed, {path: lstat(path).st_ino for path in listed})
    same(listed.pop("./bound"), listed["./one/d/f"])
    same(len({stat(".").st_ino, *listed.values()}), 9)
    assert max(listed.values()) < 2**53`,
  );
});

test("numbers of any size stay apart, on any count of devices", () => {
  const numbers = new InodeNumbers(1);
  const inos = [2, 2 ** 40 + 2, 2 ** 52 + 2 ** 41 + 2, 2n ** 63n + 2n];
  const shown = Array.from({ length: 5000 }, (_, device) => inos.map((ino) => BigInt(numbers.shown(device, ino))));
  expect(new Set(shown.flat()).size).toBe(20_000);
  expect([numbers.shown(1, 2), numbers.shown(1, 2n ** 63n)]).toEqual([2, 2n ** 63n]);
});

testWith(needsPython, "a file that is replaced again and again reads as one version or another", LONG, async () => {
  await inMirror(`
    versions = [b"a" * 10, b"b" * 9000]
    def replace_with(version):
      put(source + "/new", version); rename(source + "/new", source + "/f")
      symlink("f", source + "/new"); rename(source + "/new", source + "/s")
    replace_with(versions[0])
    def keep_replacing():
      while not path.exists(outside + "/stop"):
        for version in versions: replace_with(version)
    finish = in_child(keep_replacing)
    try:
      for _ in range(1000):
        assert get("f") in versions and get("s") in versions and stat("f").st_size in (10, 9000)
    finally:
      put(outside + "/stop"); finish()
    replace_with(b""); append("f", b"last")
    same(get(source + "/f"), b"last")`);
});
