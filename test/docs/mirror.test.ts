import { mkdir, readFile, writeFile } from "node:fs/promises";
import { expect } from "vitest";
import { testPage } from "../support/markdown.ts";

testPage("docs/mirror.md", {
  async "The mirror backend"({ cwd, serve }) {
    await mkdir(`${cwd}/data`);
    await serve();
    await writeFile(`${cwd}/mnt/f`, "mirrored");
    expect(await readFile(`${cwd}/data/f`, "utf8")).toBe("mirrored");
  },
});
