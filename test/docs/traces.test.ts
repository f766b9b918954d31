import { copyFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fusewire } from "../support/built.ts";
import { codeBlocks, testPage } from "../support/markdown.ts";
import { needs } from "../support/needs.ts";
import { PROJECT, succeed, TSX } from "../support/processes.ts";
import { FIXTURES, importText } from "../support/traces.ts";

testPage("docs/protocol.md", { "The wire protocol": ({ run }) => run() }, { wanted: [] });

testPage(
  "docs/replay.md",
  {
    async Replay({ cwd, run }) {
      copyFileSync(`${FIXTURES}/version-1.trace`, `${cwd}/bug.trace`);
      expect(await run()).toContain("LOOKUP [ '/missing' ] 2\n");
    },
  },
  { files: { "my-fs.ts": 'export { memory as default } from "fusewire";' }, wanted: [] },
);

testPage(
  "docs/namespaces.md",
  {
    async "fusewire/mounts"({ cwd }) {
      const script = 'mount -t tmpfs srv /srv; mount -t tmpfs mnt /mnt; mkdir /srv/data /mnt/view; exec "$@"';
      const node = [process.execPath, ...TSX, "main.ts"];
      const printed = await succeed("unshare", ["--mount", "sh", "-ec", script, "sh", ...node], { cwd });
      expect(printed).toContain("/mnt/view private undefined\n");
    },
  },
  { wanted: [needs.privateNamespace()] },
);

test("docs/trace-format.md: the JSON Lines import", () => {
  const { code } = codeBlocks("docs/trace-format.md").find(({ language }) => language === "json");
  const [request, reply] = importText(code).events;
  expect([`${request.message.data}`, reply.message.body.size]).toEqual(["hello\n", 6]);
});

test("docs/traces.md: trace stats prints what is shown", async () => {
  const [command, ...lines] = codeBlocks("docs/traces.md")
    .find(({ heading }) => heading === "trace stats")
    .code.split("\n");
  expect((await fusewire(command.split(" ").slice(3), { cwd: PROJECT })).stdout).toBe(lines.join("\n"));
});
