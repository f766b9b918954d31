import { expect } from "vitest";
import { codeIn, expectTranscript, runTests, startMount, testPage } from "../support/markdown.ts";

testPage("docs/stores.md", {
  async "A first store"({ cwd, blocks }) {
    const { child, exited } = await startMount(cwd, codeIn(blocks, "sh"));
    await expectTranscript(cwd, codeIn(blocks, "console"));
    child.kill("SIGINT");
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  },

  "Testing a store": ({ cwd, blocks }) => runTests(cwd, codeIn(blocks, "sh")),

  Metadata: ({ run }) => run(),
});
