import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { memory, mount, mountInWorker } from "fusewire";

const [first, second] = process.argv.slice(2);

const inWorker = await mountInWorker("./backend.ts", first);
assert.equal(readFileSync(`${first}/hello`, "utf8"), "typed");
await inWorker.unmount();

const here = await mount(memory(), second);
assert.throws(() => statSync(`${second}/missing`), { errno: -35 });
await here.unmount();
