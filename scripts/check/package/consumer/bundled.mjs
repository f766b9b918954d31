// To be bundled. It mounts, and then prints what becomes of each feature that needs a file of fusewire's.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { mount, mountInWorker, mountSupervised, tree } from "fusewire";
import Fuse from "fusewire/fuse-native";
import required from "./required.cjs";

const mountpoint = process.argv[2];
const files = () => tree({ hello: "typed" });

async function use(mounted) {
  assert.equal(await readFile(`${mountpoint}/hello`, "utf8"), "typed");
  await mounted.unmount();
  return "ok";
}

async function main() {
  assert.equal(required.library.mount, mount);
  assert.equal(required.Fuse, Fuse);
  await use(await mount(files(), mountpoint));
  for (const [name, start] of Object.entries({
    autoUnmount: () => mount(files(), mountpoint, { autoUnmount: true }),
    worker: () => mountInWorker("./backend.ts", mountpoint),
    supervised: () => mountSupervised("./backend.ts", mountpoint),
  })) {
    console.log(`${name}: ${await start().then(use, (error) => error.message)}`);
  }
}

main();
