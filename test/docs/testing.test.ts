import { readFileSync } from "node:fs";
import { runTests, testPage } from "../support/markdown.ts";
import { PROJECT } from "../support/processes.ts";

testPage(
  "docs/testing.md",
  {
    "The client": ({ run }) => run(),
    "The conformance suite": ({ cwd }) => runTests(cwd, "node --import tsx --test main.ts"),
  },
  { files: { "notes.ts": readFileSync(`${PROJECT}examples/notes.ts`) }, wanted: [] },
);
