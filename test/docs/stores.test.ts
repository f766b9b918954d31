import { expect } from "vitest";
import { testPage } from "../support/markdown.ts";
import { shell } from "../support/processes.ts";

testPage("docs/stores.md", {
  "Slow and remote stores": async ({ cwd, serve }) => {
    const { child, exited } = await serve();
    expect(await shell('cd "$1/demo"; mkdir d; echo text > d/f; mv d e; cat e/f', cwd)).toBe("text\n");
    child.kill("SIGINT");
    expect(await exited).toMatchObject({ signal: "SIGINT", stderr: "" });
  },
});
