import { readdir, readFile } from "node:fs/promises";
import { expect } from "vitest";
import { codeBlocks, startNode } from "../support/markdown.ts";
import { needs, testWith } from "../support/needs.ts";
import { projectWith } from "../support/projects.ts";

const [program, directIo] = codeBlocks("docs/fuse-native.md")
  .filter(({ language }) => language === "js")
  .map(({ code }) => code);

async function expectServed(code) {
  const cwd = projectWith({ "main.cjs": code });
  await startNode(cwd, ["main.cjs"]).printed("mounted\n");
  expect(await readdir(`${cwd}/mnt`)).toEqual(["hello"]);
  expect(await readFile(`${cwd}/mnt/hello`, "utf8")).toBe("hello\n");
}

testWith([needs.mounts()], "docs/fuse-native.md: the program serves its file", () => expectServed(program));

testWith([needs.mounts()], "docs/fuse-native.md: with direct_io, the file needs no size", () =>
  expectServed(program.replace("size: 6", "size: 0").replace("fuse.mount(", () => `${directIo}fuse.mount(`)),
);
