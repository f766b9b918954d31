import { expect } from "vitest";
import { testPage } from "../support/markdown.ts";

testPage(
  "docs/testing.md",
  {
    "The conformance suite": async ({ run }) => expect(await run()).toMatch(/pass [1-9]\d\n. fail 0/),
    "The client": ({ run }) => run(),
  },
  { files: { "my-fs.ts": 'export { memory as default } from "fusewire";' }, wanted: [] },
);
