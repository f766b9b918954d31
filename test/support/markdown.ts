// Runs the code of the README and docs, as it is printed.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { needs, testWith } from "./needs.ts";
import { PROJECT, start, TSX } from "./processes.ts";
import { projectWith, typeErrors } from "./projects.ts";

/** A page's fenced blocks, each with the heading above it. One that starts with `// NAME.ts` is that `file`. */
export function codeBlocks(page) {
  const blocks = [];
  let heading = "";
  const parts = readFileSync(PROJECT + page, "utf8").matchAll(/^#+ ([^\n]*)$|^```(\w*)\n(.*?)^```$/gms);
  for (const [, title, language, code] of parts) {
    if (title !== undefined) heading = title;
    else blocks.push({ heading, language, code, file: /^\/\/ ([\w-]+\.ts)\n/.exec(code)?.[1] });
  }
  return blocks;
}

/** Runs code to its end. What it prints must be the comments after its `console.log` calls, if it has any. */
async function runToEnd(cwd, code) {
  const result = await start(process.execPath, [...TSX, "main.ts"], { cwd }).exited;
  expect(result, result.stdout).toMatchObject({ status: 0, stderr: "" });
  const promised = Array.from(code.matchAll(/console\.log\(.*; \/\/ (.*\n)/g), ([, line]) => line);
  if (promised.length > 0) expect(result.stdout).toBe(promised.join(""));
  return result.stdout;
}

/** Starts code that goes on serving, and resolves once its last line has run. */
async function serve(cwd) {
  const program = start(process.execPath, [...TSX, "-e", 'import("./main.ts").then(() => console.log("serving"))'], {
    cwd,
  });
  await program.printed("serving");
  return program;
}

/**
 * Declares a page's tests: its TypeScript compiles strictly, and each block is given to the check that is named by its
 * heading, which must exist. A check gets `{ cwd, blocks, run, serve }`. `cwd` is a project with the block as main.ts,
 * the page's named blocks and `files`; `blocks` are all those under the heading, in any language.
 */
export function testPage(page, checks, { files = {}, wanted = [needs.mounts()] } = {}) {
  const blocks = codeBlocks(page);
  const typescript = blocks.filter(({ language }) => language === "ts");
  const named = typescript.filter(({ file }) => file).map(({ file, code }) => [file, code]);
  const shared = { ...files, ...Object.fromEntries(named) };

  test(`${page}: every block has a check, and compiles`, async () => {
    expect([...new Set(typescript.map(({ heading }) => heading))]).toEqual(Object.keys(checks));
    const numbered = typescript.map(({ code }, index) => [`block-${index + 1}.ts`, code]);
    expect(await typeErrors({ ...shared, ...Object.fromEntries(numbered) })).toBe("");
  });

  for (const { heading, code } of typescript) {
    testWith(wanted, `${page}: ${heading}`, () => {
      const cwd = projectWith({ ...shared, "main.ts": code });
      const siblings = blocks.filter((block) => block.heading === heading);
      return checks[heading]({ cwd, blocks: siblings, run: () => runToEnd(cwd, code), serve: () => serve(cwd) });
    });
  }
}
