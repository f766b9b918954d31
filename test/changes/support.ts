import { copyFileSync } from "node:fs";
import { expect } from "vitest";
import { stage } from "../run/support.ts";
import { needs } from "../support/needs.ts";
import { PROJECT, succeed } from "../support/processes.ts";

export const TREES = `${PROJECT}test/changes/trees.py`;
export const needsUsers = [needs.mounts(), needs.root(), needs.tool("python3"), needs.tool("setpriv", "util-linux")];

/** All that there is to say of each path. */
export const described = async (directory) =>
  JSON.parse(await succeed("python3", ["-IS", TREES, "describe", directory]));

/** As `stage`, with ways to run fusewire and shell scripts as its user, in `work` or a directory below. */
export async function stageFor(user) {
  const here = await stage(user);
  const cli = here.fusewireRun.slice(0, -1);
  copyFileSync(TREES, `${here.top}/trees.py`);
  const run = (words, below = "") => here.start(words, { cwd: `${here.work}/${below}`, input: "" }).exited;
  async function succeeds(words, below) {
    const result = await run(words, below);
    expect(result, result.stderr).toMatchObject({ status: 0 });
    return result;
  }
  return {
    ...here,
    cli,
    trees: ["python3", "-IS", `${here.top}/trees.py`],
    run,
    succeeds,
    fusewire: (args, below) => run([...cli, ...args], below),
    sh: (script, below) => succeeds(["sh", "-ec", script], below),
  };
}
