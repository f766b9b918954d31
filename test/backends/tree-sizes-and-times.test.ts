import { open, readFile, stat, utimes, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { tree } from "../../src/index.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { succeed } from "../support/processes.ts";

describeWith([needs.mounts()], "a tree", () => {
  test("keeps a writable file's times, and a write moves its mtime", async () => {
    const { mountpoint } = await mountForTest(tree(tree.directory(() => ({ f: tree.file({ read: "", write() {} }) }))));
    const file = `${mountpoint}/f`;
    await utimes(file, 1000, 2000);
    expect(await stat(file)).toMatchObject({ atimeMs: 1e6, mtimeMs: 2e6 });
    const before = Date.now();
    await writeFile(file, "more", { flag: "a" });
    expect((await stat(file)).mtimeMs).toBeGreaterThan(before - 1);
    expect((await stat(file)).atimeMs).toBe(1e6);
  });

  test("gives copyFile the size of its own open, while another process holds a longer one", async () => {
    const versions = ["the longer one", "short"];
    const { mountpoint } = await mountForTest(tree({ f: () => versions.shift() }));
    const held = await open(`${mountpoint}/f`);
    const script = "fs.copyFileSync(process.argv[1], process.argv[2])";
    const copy = `${scratchDirectory()}/copy`;
    await succeed(process.execPath, ["-e", script, `${mountpoint}/f`, copy], { timeout: 10_000 });
    expect(await readFile(copy, "utf8")).toBe("short");
    expect(await held.readFile("utf8")).toBe("the longer one");
    await held.close();
  });
});
