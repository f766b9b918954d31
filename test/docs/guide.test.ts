import { readdir, readFile, unlink, writeFile } from "node:fs/promises";
import { expect } from "vitest";
import { testPage } from "../support/markdown.ts";
import { CLI, run, start } from "../support/processes.ts";

testPage("docs/guide.md", {
  async "A first filesystem"({ cwd, blocks }) {
    const args = blocks[1].code.replace("npx fusewire ", "").trim().split(" ");
    await start(process.execPath, [...CLI, ...args], { cwd }).printed("Mounted");
    expect(await readFile(`${cwd}/demo/hello`, "utf8")).toBe("Hello World!\n");
    expect(await readFile(`${cwd}/demo/now`, "utf8")).toContain("GMT");
  },

  async "Your own handlers"({ cwd, serve }) {
    await serve();
    expect(await readdir(`${cwd}/demo`)).toEqual(["todo"]);
    expect(await readFile(`${cwd}/demo/todo`, "utf8")).toBe("Buy milk\n");
    await expect(readFile(`${cwd}/demo/other`)).rejects.toMatchObject({ code: "ENOENT" });
    await expect(writeFile(`${cwd}/demo/todo`, "x")).rejects.toThrow();
  },

  "Caching and notifications": ({ run }) => run(),

  async "Errors and interrupts"({ cwd, serve }) {
    const { output } = await serve();
    await expect(readFile(`${cwd}/demo/secret`)).rejects.toMatchObject({ code: "EACCES" });
    const interrupted = await run("cat", [`${cwd}/demo/slow`], { timeout: 500, killSignal: "SIGINT" });
    expect(interrupted).toMatchObject({ signal: "SIGINT", stdout: "" });
    expect(output.stderr).toBe("");
  },

  Deadlocks: ({ run }) => run(),

  async Wrapping({ cwd, serve }) {
    await serve();
    for (const name of ["a.keep", "b"]) await writeFile(`${cwd}/demo/${name}`, "");
    await expect(unlink(`${cwd}/demo/a.keep`)).rejects.toMatchObject({ code: "EPERM" });
    await unlink(`${cwd}/demo/b`);
    expect(await readdir(`${cwd}/demo`)).toEqual(["a.keep"]);
  },
});
