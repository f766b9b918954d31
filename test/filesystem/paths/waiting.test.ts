// A plain result is sent in the same tick, so a handler may use its buffer again. A wait for a path must not undo that.
import { EventEmitter, once } from "node:events";
import { expect, test } from "vitest";
import { FileType, fromPaths } from "../../../src/index.ts";
import { drive, pathOnly } from "../../compat/programs.ts";
import { caller, plainRename } from "./model.ts";

test.each([
  ["read", (bytes) => bytes, (result) => result],
  ["read", (bytes) => [bytes], ([result]) => result],
  ["getxattr", (bytes) => bytes, (result) => result],
  ["ioctl", (output) => ({ output }), ({ output }) => output],
])("%#: calls of %s that waited for a rename keep their own bytes", async (method, wrap, unwrap) => {
  const scratch = Buffer.alloc(1);
  const gate = new EventEmitter();
  const fs = fromPaths({
    getattr: ({ path }) => ({ mode: /\/[ab]$/.test(path) ? FileType.file : FileType.directory }),
    rename: () => once(gate, "open"),
    [method]: ({ path }) => wrap(scratch.fill(path.at(-1))),
  });
  const parent = fs.lookup({ parent: 1, name: "d", caller }).inode;
  const files = ["a", "b"].map((name) => fs.lookup({ parent, name, caller }));
  fs.rename({ parent: 1, name: "d", newParent: 1, newName: "e", ...plainRename });
  const results = files.map(({ inode }) => fs[method]({ inode, caller }).then((result) => `${unwrap(result)}`));
  gate.emit("open");
  expect(await Promise.all(results)).toEqual(["a", "b"]);
});

test("so do a fuse-native program's reads", async () => {
  const { ops } = pathOnly();
  const renames = new EventEmitter();
  const client = await drive({ ...ops, rename: (...args) => renames.emit("start", () => ops.rename(...args)) });
  await client.mkdir("/d");
  for (const name of ["a", "b"]) await client.writeFile(`/d/${name}`, name);
  const parent = (await client.request({ operation: "LOOKUP", nodeid: 1, name: "d" })).body.nodeid;
  const reads = [];
  for (const name of ["a", "b"]) {
    const { nodeid } = (await client.request({ operation: "LOOKUP", nodeid: parent, name })).body;
    const { fh } = (await client.request({ operation: "OPEN", nodeid, body: { flags: 0 } })).body;
    reads.push({ operation: "READ", nodeid, body: { fh, size: 1 } });
  }
  const renamed = client.rename("/d", "/e");
  const [finishRename] = await once(renames, "start");
  const replies = Promise.all(reads.map((read) => client.request(read)));
  await new Promise(setImmediate);
  finishRename();
  await renamed;
  expect((await replies).map(({ data }) => `${Buffer.from(data)}`)).toEqual(["a", "b"]);
});
