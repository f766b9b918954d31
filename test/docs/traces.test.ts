import { copyFileSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { codeBlocks, testPage } from "../support/markdown.ts";
import { needs } from "../support/needs.ts";
import { CLI, fusewire, PROJECT, shell, succeed, TSX } from "../support/processes.ts";
import { FIXTURES, importText } from "../support/traces.ts";

testPage("docs/protocol.md", { "The wire protocol": ({ run }) => run() }, { wanted: [] });

/** Ids, counts and times differ from run to run. The sizes that differ between the backends do not. */
const withoutChance = (text) => text.replace(/(?<=#|id=)\d+|^Replayed .*(?=: )/gm, "");

testPage("docs/replay.md", {
  async "Finding a bug"({ cwd, blocks }) {
    const { code } = blocks.find(({ language }) => language === "console");
    const npx = 'cd "$1"; node=$2; cli=$3; unset TSX_TSCONFIG_PATH; npx() { shift; "$node" "$cli" "$@"; }';
    const commands = code.match(/(?<=^\$ ).*/gm).join("\n");
    const printed = await shell(`${npx}\n${commands} || test $? = 1`, cwd, process.execPath, ...CLI);
    expect(withoutChance(printed)).toBe(withoutChance(code.replace(/^\$ .*\n/gm, "")));
  },
  async "From code"({ cwd, run }) {
    copyFileSync(`${FIXTURES}/version-1.trace`, `${cwd}/bug.trace`);
    writeFileSync(`${cwd}/my-fs.ts`, 'export { memory as default } from "fusewire";');
    await run();
  },
  async "Reading a trace yourself"({ cwd, run }) {
    copyFileSync(`${FIXTURES}/version-1.trace`, `${cwd}/bug.trace`);
    expect(await run()).toContain("LOOKUP [ '/missing' ] 2\n");
  },
});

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
