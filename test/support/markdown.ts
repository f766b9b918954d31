// Runs the code of the README and docs, as it is printed.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { LONG, needs, testWith } from "./needs.ts";
import { BUILD, PROJECT, start, TSX } from "./processes.ts";
import { projectWith, typeErrors } from "./projects.ts";

/** A page's fenced blocks, each with the heading above it. One that starts with `// NAME.ts` is that `file`. */
export function codeBlocks(page) {
  const blocks = [];
  let heading = "";
  const parts = readFileSync(PROJECT + page, "utf8").matchAll(/^#+ ([^\n]*)$|^```(\w*)\n(.*?)^```$/gms);
  for (const [, title, language, code] of parts) {
    if (title !== undefined) heading = title;
    else blocks.push({ heading, language, code, file: /^\/\/ ([\w.-]+\.ts)\n/.exec(code)?.[1] });
  }
  return blocks;
}

export const codeIn = (blocks, language) => blocks.find((block) => block.language === language).code;

/** Starts Node in a reader's project. Our own tsconfig.json would lead "fusewire" to the source. */
export const startNode = (cwd, args) => start(process.execPath, args, { cwd, env: { TSX_TSCONFIG_PATH: undefined } });

/** Starts a block that is one `npx fusewire mount` command, and resolves once it has mounted. */
export async function startMount(cwd, command) {
  const server = startNode(cwd, [`${BUILD}/dist/src/cli/main.js`, ...command.trim().split(" ").slice(2)]);
  await server.printed("Mounted");
  return server;
}

/** Runs a `node --test` command, without the random sequences, which take seconds. test/conformance has those. */
export async function runTests(cwd, command) {
  const [, ...args] = command.trim().split(" ");
  const { status, stdout } = await startNode(cwd, ["--test-name-pattern=^(?!random)", ...args]).exited;
  expect([status, stdout]).toEqual([0, expect.stringMatching(/pass [23]\d\n. fail 0/)]);
}

/** Runs the `$ ` lines of a transcript, which must print its other lines. The owners and dates of `ls -l` may differ. */
export async function expectTranscript(cwd, transcript) {
  const commands = transcript.match(/(?<=^\$ ).*/gm);
  const script = 'exec 2>&1; umask 022; for command; do echo "$ $command"; eval "$command"; done';
  const { stdout } = await start("bash", ["-c", script, "bash", ...commands], { cwd, env: { LC_ALL: "C" } }).exited;
  const general = (text) => text.replace(/^(\S{10} \d+) \S+ \S+ (.*) \w{3} [ \d]\d \d\d:\d\d /gm, "$1 $2 ");
  expect(general(stdout)).toBe(general(transcript));
}

/** Runs code to its end. What it prints must be the comments after its `console.log` calls, if it has any. */
async function runToEnd(cwd, code) {
  const result = await startNode(cwd, [...TSX, "main.ts"]).exited;
  expect(result, result.stdout).toMatchObject({ status: 0, stderr: "" });
  const promised = Array.from(code.matchAll(/console\.log\(.*; \/\/ (.*)/g), ([, line]) => line);
  if (promised.length > 0) expect(result.stdout.split("\n").filter(Boolean)).toEqual(promised);
  return result.stdout;
}

/** Starts code that goes on serving, and resolves once its last line has run. */
async function serve(cwd) {
  const program = startNode(cwd, [...TSX, "-e", 'import("./main.ts").then(() => console.log("serving"))']);
  await program.printed("serving");
  return program;
}

/**
 * Declares a page's tests: its TypeScript compiles strictly, and each block is given to the check that is named by its
 * heading, which must exist. A check gets `{ cwd, blocks, run, serve }`. `cwd` is a project with the block as main.ts,
 * the page's named blocks and `files`; `blocks` are all those under the heading, in any language. A page whose blocks
 * are parts of a program gives them, put together, as `blocks`. Each run starts a process, so only the README's
 * are in the quick suite.
 */
export function testPage(page, checks, { files = {}, wanted = [needs.mounts()], blocks = codeBlocks(page) } = {}) {
  const typescript = blocks.filter(({ language }) => language === "ts");
  const named = typescript.filter(({ file }) => file).map(({ file, code }) => [file, code]);
  const shared = { ...files, ...Object.fromEntries(named) };

  test(`${page}: every block has a check, and compiles`, async () => {
    expect([...new Set(typescript.map(({ heading }) => heading))]).toEqual(Object.keys(checks));
    const numbered = typescript.map(({ code }, index) => [`block-${index + 1}.ts`, code]);
    expect(await typeErrors({ ...shared, ...Object.fromEntries(numbered) })).toBe("");
  });

  for (const { heading, code } of typescript) {
    testWith(wanted, `${page}: ${heading}`, page === "README.md" ? {} : LONG, () => {
      const cwd = projectWith({ ...shared, "main.ts": code });
      const siblings = blocks.filter((block) => block.heading === heading);
      return checks[heading]({ cwd, blocks: siblings, run: () => runToEnd(cwd, code), serve: () => serve(cwd) });
    });
  }
}
