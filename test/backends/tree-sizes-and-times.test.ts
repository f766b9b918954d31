import { open, readdir, readFile, stat, utimes, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { tree } from "../../src/index.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { succeed } from "../support/processes.ts";

test("a generated file is forgotten with the last of its inodes", () => {
  const { lookup, forget, recall, getattr } = tree({ f: () => "" });
  const request = { parent: 1, name: "f", caller: { uid: 0, gid: 0, pid: 0 } };
  const [first, second] = [lookup(request), lookup(request)];
  forget(first);
  expect(getattr({ ...request, inode: second.inode }).ino).toBe(first.ino);
  forget(second);
  expect(recall(request)).toBeUndefined();
});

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

  test("gives each of many copies and reads at once one whole version of a generated file", async () => {
    let count = 0;
    const { mountpoint } = await mountForTest(tree({ f: () => `${++count},`.repeat(1 + ((count * 7919) % 9000)) }));
    const script = `
      const [, file, folder] = process.argv;
      const { copyFile, readFile, stat } = fs.promises;
      const copy = (index) => copyFile(file, folder + "/" + index).then(() => readFile(folder + "/" + index, "utf8"));
      const take = (_, index) => stat(file).then(() => (index % 3 ? copy(index) : readFile(file, "utf8")));
      Promise.all(Array.from({ length: 60 }, take)).then((texts) => {
        const isWhole = (text, version = parseInt(text)) => text === (version + ",").repeat(1 + ((version * 7919) % 9000));
        console.log(new Set(texts.filter((text) => text && isWhole(text))).size);
      });`;
    const args = ["-e", script, `${mountpoint}/f`, scratchDirectory()];
    expect(await succeed(process.execPath, args, { timeout: 10_000 })).toBe("60\n");
  });

  test("keeps a generated file's number and content while it is open and looked up again", async () => {
    const versions = ["first", "the second"];
    const { mountpoint } = await mountForTest(tree({ f: () => versions.shift() }));
    const held = await open(`${mountpoint}/f`);
    const { ino } = await stat(`${mountpoint}/f`);
    expect(await readFile(`${mountpoint}/f`, "utf8")).toBe("the second");
    expect(await held.stat()).toMatchObject({ ino, size: 5 });
    expect(await held.readFile("utf8")).toBe("first");
    await held.close();
  });

  test("keeps each open's size after a generated directory has dropped the file", async () => {
    const versions = ["first", "the second"];
    const list = () => (versions.length > 0 ? { f: () => versions.shift() } : {});
    const { mountpoint } = await mountForTest(tree(tree.directory(list)));
    const opens = [await open(`${mountpoint}/f`), await open(`${mountpoint}/f`)];
    expect(await readdir(mountpoint)).toEqual([]);
    await expect(stat(`${mountpoint}/f`)).rejects.toMatchObject({ code: "ENOENT" });
    expect(await Promise.all(opens.map((file) => file.stat()))).toMatchObject([{ size: 5 }, { size: 10 }]);
    await Promise.all(opens.map((file) => file.close()));
  });

  test("gives copyFile the size of its own open of a writable file, while another process holds a longer one", async () => {
    const versions = ["the longer one", "short"];
    const { mountpoint } = await mountForTest(tree({ f: tree.file({ read: () => versions.shift(), write() {} }) }));
    const held = await open(`${mountpoint}/f`);
    const script = "fs.copyFileSync(process.argv[1], process.argv[2])";
    const copy = `${scratchDirectory()}/copy`;
    await succeed(process.execPath, ["-e", script, `${mountpoint}/f`, copy], { timeout: 10_000 });
    expect(await readFile(copy, "utf8")).toBe("short");
    expect(await held.readFile("utf8")).toBe("the longer one");
    await held.close();
  });
});
