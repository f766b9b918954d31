import { expect, test } from "vitest";
import { tree } from "../../src/backends/tree/index.ts";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { caller } from "../filesystem/paths/model.ts";
import { readWhileReplaced, versionOf } from "../filesystem/paths/replacing.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";

test("a size that is no count, or has no function to go with, is refused", async () => {
  expect(() => tree.file({ read: () => "", size: -1 })).toThrow("a count of bytes or a function");
  expect(() => tree.file({ read: "text", size: 4 })).toThrow("only beside a read function");
  const filesystem = tree({ f: tree.file({ read: () => "", size: () => "4" }) });
  expect(() => filesystem.lookup({ parent: 1, name: "f", caller })).toThrow(`"/f" must be a count of bytes, not '4'`);
});

describeWith(needsPython, "on a mount", () => {
  test("tar stores generated files that have a size, even a rough one", async () => {
    const file = (size) => tree.file({ read: () => "content\n", size });
    const { mountpoint } = await mountForTest(tree({ a: file(8), b: file(async () => 1), c: file(4096) }));
    const script = 'cd "$1"; stat -c %s a b c; tar -c a b c | tar -xO; tar --sparse -c a b c | tar -xO';
    expect(await shell(script, mountpoint)).toBe(`8\n1\n4096\n${"content\n".repeat(6)}`);
  });

  test("a listing has the numbers that stat gives", async () => {
    const entries = { fixed: "", made: () => "", written: tree.file({ write() {} }), link: tree.symlink("x") };
    const { mountpoint } = await mountForTest(tree({ ...entries, d: { e: tree.directory(() => entries) } }));
    await python(mountpoint, LISTS_AS_STAT);
  });

  let count = 0;
  const next = () => versionOf(count++);
  test.each([
    ["a function", { v: next }],
    ["a function with a size", { v: tree.file({ read: next, size: 3100 }) }],
  ])("a file that is new at each open reads as one version: %s", async (_, entries) => {
    await readWhileReplaced((await mountForTest(tree(entries))).mountpoint);
  });
});
