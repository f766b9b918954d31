import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { fusewire } from "../support/processes.ts";
import { projectWith } from "../support/projects.ts";

const IMPORT = 'import { tree } from "fusewire";';
const TYPED = `${IMPORT} enum Word { hi = "hi" } export default tree({ f: Word.hi as string });`;

describeWith([needs.mounts()], "fusewire mount MODULE", () => {
  test.each([
    ["TypeScript in an ES module project", "fs.ts", { "fs.ts": TYPED }],
    ["TypeScript in a CommonJS project", "fs.ts", { "fs.ts": TYPED, "package.json": "{}" }],
    ["JavaScript", "fs.mjs", { "fs.mjs": `${IMPORT} export default tree({ f: await "hi" });` }],
    ["CommonJS", "fs.cjs", { "fs.cjs": 'module.exports = require("fusewire").tree({ f: "hi" });' }],
    ["an odd name", "a #1?%.mjs", { "a #1?%.mjs": `${IMPORT} export default () => tree({ f: "hi" });` }],
  ])("serves %s", async (_, name, files) => {
    const { mountpoint } = await mountWithCli(`${projectWith(files)}/${name}`);
    expect(await readFile(`${mountpoint}/f`, "utf8")).toBe("hi");
  });

  test("a function gets the options that are not the mount's", async () => {
    const source = `${IMPORT} export default async (options = {}) => tree({ f: JSON.stringify(options) });`;
    const { mountpoint } = await mountWithCli(`${projectWith({ "fs.ts": source })}/fs.ts`, ["-o", "ro,a=1\\,2,b"]);
    expect(JSON.parse(await readFile(`${mountpoint}/f`, "utf8"))).toEqual({ a: "1,2", b: true });
  });

  test.each(
    [
      ["no file", undefined, 2, /no module file at .*fs\.ts/],
      ["a syntax error", "export default {{", 1, /Cannot load .*fs\.ts:1/s],
      ["a missing import", 'import "./absent.ts";', 1, /Cannot load .*absent\.ts/],
      ["a throw while loading", '\nthrow new Error("broken");', 1, /Cannot load .*broken\n.*fs\.ts:2/],
      ["a function that fails", 'export default async () => { throw "no token"; };', 1, /Cannot start .*no token/],
      ["no default export", "export const filesystem = {};", 2, /must export a filesystem/],
      ["a plain object", 'export default { hello: "Hi" };', 2, /must export a filesystem/],
      ["a function without a result", "export default () => {};", 2, /must export a filesystem/],
      ["a store without fromStore", "export default { list() {}, get() {} };", 2, /fromStore\(store\)/],
      ["path handlers without fromPaths", "export default { getattr({ path }) {}, readdir() {} };", 2, /fromPaths/],
      ["a handler that is no function", "export default { lookup: 1 };", 1, /lookup must be a function/],
      ["an option for an object", `${IMPORT} export default tree({});`, 2, /Unknown option "x"/, "x"],
      ["an option for a function of none", `${IMPORT} export default () => tree({});`, 2, /Unknown option "x"/, "x"],
    ].map(([name, source, status, message, options = "ro"]) => [name, source, status, message, options]),
  )("explains %s", LONG, async (_, source, status, message, options) => {
    const cwd = projectWith(source === undefined ? {} : { "fs.ts": source });
    const result = await fusewire(["mount", "./fs.ts", scratchDirectory(), "-o", options], { cwd });
    expect(result).toMatchObject({ status, stderr: expect.stringMatching(message) });
    expect(result.stderr).not.toMatch(/node:internal/);
  });
});
