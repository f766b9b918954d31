// A package that knows nothing of fusewire.
const assert = require("node:assert/strict");
const { mkdtempSync, readFileSync } = require("node:fs");
const { readdir } = require("node:fs/promises");
const Fuse = require("fuse-native");

const fuse = new Fuse(mkdtempSync("mnt-"), { readdir: (_path, cb) => cb(0, ["hello"]) });
fuse.mount(async (error) => {
  assert.ifError(error);
  assert.equal((await import("@cocalc/fuse-native")).default, Fuse);
  assert.match(readFileSync("/proc/self/mounts", "utf8"), /override.mnt-\w+ fuse.fusewire /);
  assert.deepEqual(await readdir(fuse.mnt), ["hello"]);
  fuse.unmount(assert.ifError);
});
