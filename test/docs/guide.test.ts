import { readFileSync, writeFileSync } from "node:fs";
import { readdir, readFile, unlink, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import notesExample from "../../examples/notes.ts";
import { describeConformance } from "../support/conformance.ts";
import {
  codeBlocks,
  codeIn,
  expectTranscript,
  runTests,
  startMount,
  startNode,
  testPage,
} from "../support/markdown.ts";
import { PROJECT, run, TSX } from "../support/processes.ts";

/** Where each of the tutorial's instructions puts its code in notes.ts. */
const PLACES = {
  "// Add above `return fromPaths`:": /^(?= {2}return fromPaths)/m,
  "// Add to the handlers:": /^(?= {2}\}\);\n\}\n$)/m,
};

/** Does as the reader does: the additions of each step become one block, which is notes.ts as it then stands. */
function followSteps(printed) {
  const blocks = [];
  let notes = printed.find(({ file }) => file === "notes.ts").code;
  for (const block of printed) {
    const [instruction] = block.code.split("\n");
    if (instruction in PLACES) {
      notes = notes.replace(PLACES[instruction], () => block.code.slice(instruction.length + 1));
      if (instruction.includes("handlers")) blocks.push({ ...block, code: notes, file: "notes.ts" });
    } else {
      blocks.push(block);
    }
  }
  return { blocks, notes };
}

const { blocks, notes } = followSteps(codeBlocks("docs/guide.md"));
const mountCommand = blocks.find(({ code }) => code.startsWith("npx fusewire mount")).code;

async function tryStep({ cwd, blocks }) {
  writeFileSync(`${cwd}/notes.ts`, codeIn(blocks, "ts"));
  const { output } = await startMount(cwd, mountCommand);
  await expectTranscript(cwd, codeIn(blocks, "console"));
  expect(output.stderr).not.toContain("Error");
}

test("examples/notes.ts is what the guide builds", () => {
  const fromImports = (code) => code.slice(code.indexOf("import")).replace(/\s/g, "");
  expect(fromImports(readFileSync(`${PROJECT}examples/notes.ts`, "utf8"))).toBe(fromImports(notes));
});

describeConformance("examples/notes.ts", notesExample, {
  skips: ["symlink", "exchange", "hard links", /extended attributes|setxattr/, "own count"],
});

testPage(
  "docs/guide.md",
  {
    "A first filesystem": tryStep,
    Reading: tryStep,
    Writing: tryStep,
    "Creating, removing and renaming": tryStep,

    async Testing({ cwd, blocks }) {
      await runTests(cwd, codeIn(blocks, "sh"));

      writeFileSync(`${cwd}/notes.ts`, notes.replace(/.*ENOTEMPTY.*/, ""));
      const { stdout } = await startNode(cwd, [...TSX, "--test-name-pattern=only an empty", "main.ts"]).exited;
      expect(stdout.replace(/^ +/gm, "")).toContain(codeIn(blocks, "text").replace(/^ +/gm, ""));
    },

    "Mounting from a program": ({ run }) => run(),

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
  },
  { blocks },
);
