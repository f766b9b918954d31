import { readdir, readFile } from "node:fs/promises";
import { expect } from "vitest";
import { codeBlocks } from "../support/markdown.ts";
import { needs, testWith } from "../support/needs.ts";
import { start, TSX } from "../support/processes.ts";
import { projectWith } from "../support/projects.ts";

testWith([needs.mounts()], "docs/fuse-native.md: the program serves its file", async () => {
  // Only the built package can be required, so this takes the import that the first line offers.
  const code = codeBlocks("docs/fuse-native.md")[0].code.replace(/^.*\/\/ or: /, "");
  const cwd = projectWith({ "main.ts": code });
  await start(process.execPath, [...TSX, "main.ts"], { cwd }).printed("mounted\n");
  expect(await readdir(`${cwd}/mnt`)).toEqual(["hello"]);
  expect(await readFile(`${cwd}/mnt/hello`, "utf8")).toBe("hello\n");
});
