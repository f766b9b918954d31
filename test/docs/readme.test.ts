import { existsSync, readdirSync, readFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { METHOD_NAMES } from "../../src/filesystem/handlers.ts";
import * as library from "../../src/index.ts";
import { OPTION_RULES } from "../../src/options/table.ts";
import { testPage } from "../support/markdown.ts";
import { PROJECT } from "../support/processes.ts";

const read = (page) => readFileSync(join(PROJECT, page), "utf8");
const pages = [
  "README.md",
  ...readdirSync(`${PROJECT}docs`).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];

testPage("README.md", {
  async fusewire({ cwd, serve }) {
    await serve();
    expect(await readFile(`${cwd}/demo/hello`, "utf8")).toBe("Hello World!\n");
    expect(await readFile(`${cwd}/demo/numbers/two`, "utf8")).toBe("2\n");
  },
});

test.each(pages)("the links of %s lead somewhere", (page) => {
  const anchorsOf = (text) =>
    Array.from(text.matchAll(/^#+ (.*)$/gm), ([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  const broken = Array.from(read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)).filter(
    ([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return !existsSync(join(PROJECT, target)) || (anchor && !anchorsOf(read(target)).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the README's figures are those of the performance page", () => {
  const tableIn = (text) =>
    text.match(/^\|.*\|$/gm).map((line) => line.split("|").map((cell) => cell.replaceAll("`", "").trim()));
  const [names, , ...rows] = tableIn(read("README.md").split("## Speed")[1].split("\n## ")[0]);
  const [servers, ...measured] = tableIn(read("docs/performance.md").split("<!-- bench:programs -->")[1]);
  const columns = names.map((name, index) => (index === 1 ? 1 : servers.indexOf(name === "No FUSE" ? "bare" : name)));
  expect(rows.length).toBeGreaterThan(3);
  for (const row of rows) expect(row).toEqual(columns.map((at) => measured.find(([, title]) => title === row[1])[at]));
});

test("the README leads to every page", () => {
  expect(pages.slice(1).filter((page) => !read("README.md").includes(`(${page})`))).toEqual([]);
});

test("the API page names every export, option and handler", () => {
  const names = [...Object.keys(library), ...Object.keys(OPTION_RULES), ...METHOD_NAMES];
  expect(names.filter((name) => !new RegExp(`\`${name}\\b`).test(read("docs/api.md")))).toEqual([]);
});

test("each message on the troubleshooting page is one that the source gives", () => {
  const files = readdirSync(`${PROJECT}src`, { recursive: true }).filter((name) => name.endsWith(".ts"));
  const source = files.map((name) => read(`src/${name}`)).join("");
  const cells = read("docs/troubleshooting.md")
    .split(/^## /m)
    .find((section) => section.startsWith("From fusewire"))
    .match(/^\| `[^|]*/gm);
  const messages = cells.flatMap((cell) => Array.from(cell.matchAll(/`([^`]*)`/g), ([, message]) => message));
  expect(messages.length).toBeGreaterThan(10);
  expect(messages.filter((message) => !source.includes(message))).toEqual([]);
});
