import { readdir, readFile, writeFile } from "node:fs/promises";
import { expect } from "vitest";
import { codeIn, expectTranscript, testPage } from "../support/markdown.ts";

testPage("docs/paths.md", {
  async tree({ cwd, blocks, serve }) {
    await writeFile(`${cwd}/README.md`, "Read me");
    const { child } = await serve();
    await expectTranscript(cwd, codeIn(blocks, "console"));
    const texts = ["latest", "process/pid"].map((name) => readFile(`${cwd}/demo/${name}`, "utf8"));
    expect(await Promise.all(texts)).toEqual(["Read me", `${child.pid}\n`]);
  },

  async fromPaths({ cwd, serve }) {
    await serve();
    expect(await readdir(`${cwd}/demo`)).toEqual(["hello"]);
    expect(await readFile(`${cwd}/demo/hello`, "utf8")).toBe("Hello World!\n");
  },

  async fromNodeFs({ cwd, serve }) {
    await serve();
    await writeFile(`${cwd}/demo/f`, "in memfs");
    expect(await readFile(`${cwd}/demo/f`, "utf8")).toBe("in memfs");
  },
});
