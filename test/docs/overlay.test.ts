import { appendFile, readFile } from "node:fs/promises";
import { expect } from "vitest";
import { fill } from "../backends/overlay/support.ts";
import { testPage } from "../support/markdown.ts";

testPage("docs/overlay.md", {
  async "The overlay backend"({ cwd, serve }) {
    fill(cwd, { "top/f": "top", "bottom/f": "hidden", "bottom/g": "bottom" });
    await serve();
    await appendFile(`${cwd}/mnt/f`, "+");
    const texts = ["top/f", "changes/f", "mnt/g"].map((path) => readFile(`${cwd}/${path}`, "utf8"));
    expect(await Promise.all(texts)).toEqual(["top", "top+", "bottom"]);
  },
});
