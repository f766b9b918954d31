import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { expect } from "vitest";
import { codeBlocks, testPage } from "../support/markdown.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { needs, testWith } from "../support/needs.ts";
import { CLI, shell } from "../support/processes.ts";

testPage("docs/try.md", {
  async "From code"({ cwd, run }) {
    await run();
    expect(readFileSync(`${cwd}/new.txt`, "utf8")).toBe("hello\n");
  },
});

testWith([needs.mounts()], "docs/try.md: the commands for later", async () => {
  const { code } = codeBlocks("docs/try.md").find(({ heading }) => heading === "Show, apply or discard later");
  const top = scratchDirectory();
  mkdirSync(`${top}/project`);
  const npx = 'cd "$1/project"; node=$2; cli=$3; npx() { shift; "$node" "$cli" "$@"; }';
  expect(await shell(`${npx}\n${code}ls`, top, process.execPath, ...CLI)).toBe(
    "added      debug.log\nadded      greeting.txt\nIn all: 2 added.\nApplied: 1 added.\ngreeting.txt\n",
  );
  expect(readFileSync(`${top}/changes.diff`, "utf8")).toContain("+++ b/greeting.txt\n@@ -0,0 +1,1 @@\n+hello\n");
  expect(existsSync(`${top}/changes`)).toBe(false);
});
