// Loads every entry point both ways, and uses those that need no mount.
import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { memory } from "fusewire";
import { decodeName, encodeName } from "fusewire/protocol";
import { connect } from "fusewire/testing";
import { replay } from "fusewire/trace";

const require = createRequire(import.meta.url);

for (const subpath of Object.keys(require("fusewire/package.json").exports)) {
  if (subpath === "./package.json") continue;
  const specifier = `fusewire${subpath.slice(1)}`;
  const imported = await import(specifier);
  assert.notDeepEqual(Object.keys(imported), []);
  const required = require(specifier);
  if (imported.default) assert.equal(required, imported.default);
  else for (const [name, value] of Object.entries(imported)) assert.equal(required[name], value);
}

assert.equal(decodeName(encodeName("name")), "name");
const client = await connect(memory());
await client.writeFile("/file", "text");
assert.equal(await client.readFile("/file", "utf8"), "text");
await client.close();
assert.deepEqual((await replay(process.argv[2], memory())).differences, []);
