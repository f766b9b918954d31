import { copyFile, open, readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { hello } from "../../src/backends/hello.ts";
import { tree } from "../../src/backends/tree/index.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { connect } from "../../src/testing/index.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { shell } from "../support/processes.ts";

async function clientOf(filesystem) {
  const client = await connect(filesystem);
  onTestFinished(() => client.close());
  return client;
}

function setting(value = "old\n") {
  const saved = [];
  const write = async (content) => {
    await sleep(2);
    if (content.includes("bad")) throw errno("EINVAL");
    saved.push(content.toString());
  };
  return { saved, file: tree.file({ read: () => saved.at(-1) ?? value, write }) };
}

test("hello greets, and cannot be written", async () => {
  const client = await clientOf(hello());
  expect(await client.readFile("hello", "utf8")).toBe("Hello World!\n");
  await expect(client.writeFile("hello", "x")).rejects.toMatchObject({ code: "EACCES" });
});

test("every kind of value is served", async () => {
  const d = { bytes: Uint8Array.of(104, 105), later: async () => "é", link: tree.symlink("bytes") };
  const client = await clientOf(tree({ d }));
  expect(await client.readdir("d")).toEqual(["bytes", "later", "link"]);
  expect(await client.readFile("d/link", "utf8")).toBe("hi");
  expect(await client.readFile("d/later", "utf8")).toBe("é");
});

test("names of Object's are just names", async () => {
  const client = await clientOf(tree(JSON.parse('{ "__proto__": "p", "d": { "constructor": "c", "then": "t" } }')));
  expect(await client.readFile("__proto__", "utf8")).toBe("p");
  expect(await client.readFile("d/constructor", "utf8")).toBe("c");
  await expect(client.stat("toString")).rejects.toMatchObject({ code: "ENOENT" });
});

test("a generated directory is made once for a listing and its lookups, and again for a new name", async () => {
  const entries = { a: "1", b: { c: "2" } };
  const list = vi.fn(async () => entries);
  const client = await clientOf(tree({ d: tree.directory(list) }));
  for (const name of await client.readdir("d")) await client.stat(`d/${name}`);
  expect(list).toHaveBeenCalledOnce();
  entries.added = "3";
  expect(await client.readFile("d/added", "utf8")).toBe("3");
});

test("bad names and values are refused by path", () => {
  const loop = {};
  loop.self = loop;
  for (const name of ["", ".", "..", "a/b", "a\0", "x".repeat(256), "\ud800"]) {
    expect(() => tree({ d: { [name]: "" } })).toThrow('"/d" cannot hold');
  }
  for (const value of [1, null, undefined, [], new Map(), Promise.resolve("")]) {
    expect(() => tree({ d: { f: value } })).toThrow('"/d/f" must be');
  }
  expect(() => tree(loop)).toThrow("contains itself");
  expect(() => tree.file({ wirte() {} })).toThrow('Unknown tree.file option "wirte"');
  expect(() => tree.symlink("")).toThrow("target");
});

test("appenders do not undo each other, and growth is bounded", async () => {
  const { saved, file } = setting();
  const client = await clientOf(tree({ file }));
  await Promise.all(["a", "b"].map((text) => client.appendFile("file", text)));
  expect(saved).toEqual(["old\na", "old\nab"]);
  await expect(client.truncate("file", 2 ** 40)).rejects.toMatchObject({ code: "EFBIG" });
});

describeWith([needs.mounts()], "on a mount", () => {
  test("generated content reads whole, once for each open, and not for ls", async () => {
    let count = 0;
    const content = (version) => `${version}`.repeat(300_000 + version);
    const { mountpoint } = await mountForTest(tree({ f: () => content(++count) }));
    const [file, copy] = [`${mountpoint}/f`, `${scratchDirectory()}/copy`];
    await shell('ls -l "$1"', mountpoint);
    expect(count).toBe(0);
    expect((await shell('cat "$1"', file)) === content(1)).toBe(true);
    expect((await shell('cp "$1" "$2"; cat "$2"; rm -f "$2"', file, copy)) === content(2)).toBe(true);
    await copyFile(file, copy);
    expect((await readFile(copy, "utf8")) === content(3)).toBe(true);
    const held = await open(file);
    expect((await readFile(file, "utf8")) === content(5)).toBe(true);
    expect((await held.readFile("utf8")) === content(4)).toBe(true);
    await held.close();
  });

  test.each([
    ['echo new > "$1"', ["new\n"]],
    ['{ echo a; echo b; } > "$1"', ["a\nb\n"]],
    ['echo more >> "$1"', ["old\nmore\n"]],
    [': > "$1"', [""]],
    ['truncate -s 2 "$1"', ["ol"]],
    ['printf X 1<> "$1"', ["Xld\n"]],
    ['echo synced | dd of="$1" conv=fsync status=none', ["synced\n"]],
    ['touch "$1"', []],
  ])("%s", async (script, expected) => {
    const { saved, file } = setting();
    const { mountpoint } = await mountForTest(tree({ file }));
    expect(await shell(`${script}; cat "$1"`, `${mountpoint}/file`)).toBe(expected.at(-1) ?? "old\n");
    expect(saved).toEqual(expected);
  });

  test("a write callback's error reaches close", async () => {
    const { saved, file } = setting();
    const { mountpoint } = await mountForTest(tree({ file }));
    await expect(shell('/bin/echo bad > "$1"', `${mountpoint}/file`)).rejects.toThrow("Invalid argument");
    expect(await shell('cat "$1"', `${mountpoint}/file`)).toBe("old\n");
    expect(saved).toEqual([]);
  });
});
