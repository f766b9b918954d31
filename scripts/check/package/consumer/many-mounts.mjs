// More mounts than a runtime has threads to wait on, a watched directory, and then an end with nothing left running.
import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { availableParallelism } from "node:os";
import { memory, mirror, mount } from "fusewire";

const root = process.argv[2];
await mkdir(`${root}/source`);
const backends = [mirror(`${root}/source`), ...Array.from({ length: availableParallelism() + 4 }, () => memory())];
const mounts = [];
for (const backend of backends) {
  mounts.push(await mount(backend, `${root}/${mounts.length}`, { mkdir: true, autoUnmount: mounts.length === 0 }));
}

const content = randomBytes(3_000_000);
for (const { mountpoint } of mounts) {
  await writeFile(`${mountpoint}/file`, content);
  assert.ok(content.equals(await readFile(`${mountpoint}/file`)));
}
assert.ok(content.equals(await readFile(`${root}/source/file`)));

await writeFile(`${root}/source/file`, "changed");
while ((await readFile(`${root}/0/file`, "latin1")) !== "changed") await new Promise((wake) => setTimeout(wake, 20));
for (const mounted of mounts) await mounted.unmount();
