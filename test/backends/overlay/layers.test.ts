import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { needs, testWith } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { layers, open, pathsIn } from "./support.ts";

function replace(lower, name, content) {
  fs.writeFileSync(join(lower, "next"), content);
  fs.renameSync(join(lower, "next"), join(lower, name));
}

testWith([...needsPython, needs.root()], "every file has its own number, which listings give too", async () => {
  const base = scratchDirectory();
  const fill = `cd "$1"; for path in a b u a/m a/n b/o; do
    mkdir $path; mount -t tmpfs none $path; mkdir $path/d; touch $path/d/f $path/$(basename $path).txt; done`;
  await shell(fill, base);
  const options = { lower: [join(base, "a"), join(base, "b")], upper: join(base, "u") };
  await python(
    (await mountForTest(overlay(options))).mountpoint,
    `utime("m/d/f"); utime("b.txt")
 listed = {e.path: e.inode() for top, _, _ in walk(".") for e in scandir(top)}
 same(listed, {name: lstat(name).st_ino for name in listed})
 same((len(listed), len(set(listed.values())), max(listed.values()) < 2**53), (17, 17, True))`,
  );
});

testWith([needs.mounts()], "a file of size 0 is read and copied with its content", async () => {
  const { upper } = layers();
  const { mountpoint } = await mountForTest(overlay({ lower: `/proc/${process.pid}`, upper }));
  const name = fs.readFileSync("/proc/self/comm", "utf8");
  expect(await shell('cd "$1"; cat comm; echo + >> comm; cat comm', mountpoint)).toBe(`${name}${name}+\n`);
});

testWith([needs.mounts()], "a lower file that is replaced after every lookup still opens", async () => {
  const options = layers({ f: "0" });
  const inner = overlay(options);
  let version = 0;
  function lookup(request) {
    const entry = inner.lookup(request);
    replace(options.lower, "f", `${++version}`.repeat(version + 1));
    return entry;
  }
  const { mountpoint } = await mountForTest({ ...inner, lookup });
  expect(await shell('cat "$1/f"', mountpoint)).toMatch(/^(11|222|3333)$/);
});

test("a lower file that is replaced while it is open stays its writer's, and leaves the new one alone", async () => {
  const options = layers({ f: "old" });
  const client = await open(options);
  const [reader, writer] = [await client.open("/f"), await client.open("/f", "a")];
  replace(options.lower, "f", "new");
  await writer.write("er");
  expect([await reader.readFile("utf8"), await client.readFile("/f", "utf8")]).toEqual(["older", "new"]);
  await client.close();
  expect(await pathsIn(options.upper)).toEqual([]);
});

testWith([needs.mounts()], "a write by name goes to the new lower file, although the old one is open", async () => {
  const options = layers({ f: "old\n", next: "new\n" });
  const { mountpoint } = await mountForTest(overlay(options), { entryTimeout: 60, attrTimeout: 60 });
  await shell('exec 3< "$1/f"; mv "$2/next" "$2/f"; echo + >> "$1/f"', mountpoint, options.lower);
  expect(fs.readFileSync(join(options.upper, "f"), "utf8")).toBe("new\n+\n");
});
