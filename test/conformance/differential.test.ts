import fs from "node:fs";
import { expect, test } from "vitest";
import { memory } from "../../src/backends/memory/index.ts";
import { mirror } from "../../src/backends/mirror/index.ts";
import { fromNodeFs } from "../../src/backends/node-fs/index.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { fromPaths } from "../../src/filesystem/paths/from-paths.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith, LONG } from "../support/needs.ts";
import { compare, emptyDirectoriesIn, needsReference, tmpfs } from "./differential.ts";
import { delayed, memoryPaths } from "./memory-paths.ts";
import { performWithClient } from "./perform-with-client.ts";
import { OPERATION_NAMES } from "./sequences.ts";

const BACKENDS = {
  memory,
  mirror: async () => mirror(await tmpfs()),
  "exclusive mirror": async () => mirror(await tmpfs(), { exclusive: true }),
  "exclusive paths": () => fromPaths({ ...memoryPaths(), exclusive: true }),
  "synchronous paths": () => fromPaths(memoryPaths()),
  "asynchronous paths": () => fromPaths(delayed(memoryPaths())),
};

// The kernel's caches can hide a wrong answer, and a wrong answer can spoil them.
const CACHING = {
  cached: { options: {}, seeds: [1, 20] },
  uncached: { options: { entryTimeout: 0, attrTimeout: 0 }, seeds: [21, 35] },
};

async function compareWithTmpfs(filesystem, { options, ...how }) {
  const { mountpoint } = await mountForTest(filesystem, options);
  return compare(emptyDirectoriesIn(mountpoint, await tmpfs()), how);
}

describeWith(needsReference, "random system calls give what they give on tmpfs", LONG, () => {
  for (const [backend, create] of Object.entries(BACKENDS)) {
    for (const [caching, how] of Object.entries(CACHING)) {
      test(`${backend}, ${caching}`, async () => {
        expect((await compareWithTmpfs(await create(), how)).size).toBeGreaterThan(OPERATION_NAMES.length);
      });
    }
  }

  test("fromNodeFs on node:fs", async () => {
    const noXattrs = "node:fs has no extended attributes";
    const without = {
      ...Object.fromEntries(OPERATION_NAMES.filter((name) => name.endsWith("xattr")).map((name) => [name, noXattrs])),
      renameWith: "node:fs cannot exchange two names",
      utimes: "node:fs sets times as floating-point seconds, which lose nanoseconds",
    };
    const outcomes = await compareWithTmpfs(fromNodeFs(fs, await tmpfs()), { ...CACHING.cached, without });
    expect(outcomes).toContain("rename ok");
  });

  test("the client of fusewire/testing, in place of the kernel", async () => {
    const directories = emptyDirectoriesIn(await tmpfs(), await tmpfs());
    const prepare = async () => ({ ...(await directories()), subject: memory() });
    expect(await compare(prepare, { performOnSubject: performWithClient })).toContain("rename ok");
  });

  test("every operation both succeeds and fails in the sequences", async () => {
    const prepare = emptyDirectoriesIn(await tmpfs(), await tmpfs());
    const outcomes = [...(await compare(prepare, CACHING.cached))];
    for (const name of OPERATION_NAMES) {
      expect(outcomes).toContain(`${name} ok`);
      expect(outcomes).toContainEqual(expect.stringMatching(`^${name} E`));
    }
    for (const code of ["ENOTEMPTY", "EISDIR", "ENOTDIR", "EINVAL"]) expect(outcomes).toContain(`rename ${code}`);
  });

  test("a wrong errno is reported with its seed and prefix", async () => {
    const rmdir = () => Promise.reject(errno("EBUSY"));
    await expect(compareWithTmpfs({ ...memory(), rmdir }, CACHING.cached)).rejects.toThrow(
      /^Seed 1 differs after \d+ operations:\n.*\["rmdir",[^\n]*\nexpected [^\n]*\ngot +{"error":"EBUSY"}$/s,
    );
  });

  test("damage that no result shows is traced to the operation that did it", async () => {
    const inner = memory();
    const write = (request) => inner.write({ ...request, data: Buffer.alloc(request.data.length) });
    await expect(compareWithTmpfs({ ...inner, write }, CACHING.cached)).rejects.toThrow(
      /\["p?write[^\n]*\n {2}\["tree",true\] \nexpected .*"content"/,
    );
  });
});
