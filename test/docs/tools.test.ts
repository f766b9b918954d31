import { expect } from "vitest";
import { codeBlocks, codeIn, startNode } from "../support/markdown.ts";
import { needs, testWith } from "../support/needs.ts";
import { projectWith } from "../support/projects.ts";

testWith([needs.mounts()], "docs/tools.md: the CommonJS program reads its own file", async () => {
  const cwd = projectWith({ "package.json": "{}", "main.js": codeIn(codeBlocks("docs/tools.md"), "js") });
  expect(await startNode(cwd, ["main.js"]).exited).toMatchObject({ status: 0, stdout: "Hello World!\n", stderr: "" });
});
