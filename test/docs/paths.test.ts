import { readdir, readFile, writeFile } from "node:fs/promises";
import { expect } from "vitest";
import { testPage } from "../support/markdown.ts";

testPage("docs/paths.md", {
  async fromPaths({ cwd, serve }) {
    await serve();
    expect(await readdir(`${cwd}/demo`)).toEqual(["hello"]);
    expect(await readFile(`${cwd}/demo/hello`, "utf8")).toBe("Hello World!\n");
  },

  async tree({ cwd, serve }) {
    await writeFile(`${cwd}/README.md`, "Read me");
    const { child } = await serve();
    await writeFile(`${cwd}/demo/level`, "debug");
    const texts = ["latest", "level", "process/pid"].map((name) => readFile(`${cwd}/demo/${name}`, "utf8"));
    expect(await Promise.all(texts)).toEqual(["Read me", "debug\n", `${child.pid}\n`]);
  },

  async fromNodeFs({ cwd, serve }) {
    await serve();
    await writeFile(`${cwd}/demo/f`, "in memfs");
    expect(await readFile(`${cwd}/demo/f`, "utf8")).toBe("in memfs");
  },
});
