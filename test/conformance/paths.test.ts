import { expect, test } from "vitest";
import { fromNodeFs } from "../../src/backends/node-fs/index.ts";
import { conformance } from "../../src/testing/index.ts";
import { describeConformance } from "../support/conformance.ts";
import { LONG } from "../support/needs.ts";
import { nodeFsSources } from "../support/node-fs-sources.ts";

const NEVER = [/extended|xattr/, "own count", "exchange"];
const SKIPS = {
  "node:fs": NEVER,
  "node:fs/promises": NEVER,
  "node:fs, sync only": NEVER,
  memfs: [...NEVER, "not UTF-8"],
};

const creator = (name) => () => {
  const { api, root } = nodeFsSources[name]();
  return fromNodeFs(api, root);
};

for (const [name, skips] of Object.entries(SKIPS))
  describeConformance(`fromNodeFs on ${name}`, creator(name), { skips });

test("fromNodeFs on ZenFS fails only where ZenFS 1 differs from Linux", LONG, async () => {
  const failed = [];
  for (const { name, run } of conformance(creator("ZenFS"), { sequences: 0 }))
    await run({ skip() {} }).catch(() => failed.push(name));
  expect(failed).toEqual([
    "truncating drops data, and extending adds zeros",
    "unusual names are kept exactly",
    "rename moves a directory with its content, but not over a full one",
    "an open file outlives its name",
    "hard links share one file",
    "a symlink keeps its target exactly",
  ]);
});
