// Runs one script on the kernel's own tmpfs, which shows that it expects the right thing, and on each built-in backend.
import { chmodSync } from "node:fs";
import { memory, mirror, overlay } from "../../src/index.ts";
import { needsPython, python } from "./clients.ts";
import { mountForTest, scratchDirectory } from "./mounts.ts";
import { needs, testWith } from "./needs.ts";
import { succeed } from "./processes.ts";

export const needsUsers = [...needsPython, needs.root()];

export async function tmpfs(options = "mode=755", directory = scratchDirectory()) {
  await succeed("mount", ["-t", "tmpfs", "-o", options, "tmpfs", directory]);
  return directory;
}

export const BACKENDS = {
  memory: () => memory(),
  mirror: () => mirror(scratchDirectory()),
  overlay: () => overlay({ lower: scratchDirectory(), upper: scratchDirectory() }),
};

/** `mounting` holds mount options, and as `tmpfs` the same in mount(8)'s words. */
export function everywhere(name, script, { tmpfs: words = "rw", ...mounting } = {}, backends = BACKENDS) {
  testWith(needsUsers, `tmpfs: ${name}`, async () => {
    const directory = await tmpfs(words);
    chmodSync(directory, 0o755);
    await python(directory, script);
  });
  for (const [backend, make] of Object.entries(backends)) {
    testWith(needsUsers, `${backend}: ${name}`, async () => {
      const { mountpoint } = await mountForTest(make(), { allowOther: true, ...mounting });
      await python(mountpoint, script);
    });
  }
}
