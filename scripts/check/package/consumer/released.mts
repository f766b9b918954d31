// Written against the first release, and never to be changed to suit a later one.
import assert from "node:assert/strict";
import { mkdtempSync, readFileSync } from "node:fs";
import { readFile, unlink, writeFile } from "node:fs/promises";
import { promisify } from "node:util";
import {
  errno,
  type Filesystem,
  FileType,
  fromPaths,
  type Mounted,
  type MountOptions,
  memory,
  mirror,
  mount,
  mountInWorker,
  tree,
  wrap,
} from "fusewire";
import Fuse, { type Operations, type Options } from "fusewire/fuse-native";
import { mountTable } from "fusewire/mounts";
import { decodeName, encodeName } from "fusewire/protocol";
import { connect } from "fusewire/testing";
import { replay } from "fusewire/trace";

const directory = () => mkdtempSync("released-");

async function serving(filesystem: Filesystem, use: (at: string) => Promise<void>, options: MountOptions = {}) {
  const mounted: Mounted = await mount(filesystem, directory(), options);
  assert.ok(JSON.stringify(await mountTable()).includes(mounted.mountpoint));
  await use(mounted.mountpoint);
  await mounted.unmount();
  assert.equal(await mounted.closed, "unmounted");
}

const record = `${directory()}/recorded.trace`;
await serving(memory(), (at) => writeFile(`${at}/file`, "text"), { record });
assert.deepEqual((await replay(record, memory())).differences, []);

const source = directory();
const keeping = wrap(mirror(source), ({ operation }, next) => {
  if (operation === "unlink") throw errno("EPERM");
  return next();
});
await serving(keeping, async (at) => {
  await writeFile(`${at}/file`, "kept");
  await assert.rejects(unlink(`${at}/file`), { code: "EPERM" });
});
assert.equal(readFileSync(`${source}/file`, "utf8"), "kept");

const paths = fromPaths({
  getattr: ({ path }) =>
    path === "/" ? { mode: FileType.directory | 0o755 } : { mode: FileType.file | 0o444, size: 2 },
  read: ({ offset, size }) => Buffer.from("Hi").subarray(offset, offset + size),
});
for (const filesystem of [paths, tree({ hello: async () => "Hi" })]) {
  const client = await connect(filesystem);
  assert.equal(await client.readFile("/hello", "utf8"), "Hi");
  await client.close();
}

const inWorker = await mountInWorker("./backend.ts", directory());
assert.equal(readFileSync(`${inWorker.mountpoint}/hello`, "utf8"), "typed");
await inWorker.unmount();
assert.equal(decodeName(encodeName("name")), "name");

const operations: Operations = {
  getattr: (path, cb) => cb(0, path === "/" ? { mode: 0o40755 } : { mode: 0o100644, size: 2 }),
  read: (_path, _fd, buffer, length, position, cb) => cb(buffer.write("Hi".slice(position, position + length))),
  fsync: (_path: string, datasync: number, _fd: number, cb) => cb(datasync - 1),
};
const options: Options = { mkdir: true, unknown: 1 };
const parameters: ConstructorParameters<typeof Fuse> = [directory(), operations, options];
const fuse = new Fuse(...parameters);
await promisify(fuse.mount).call(fuse);
assert.equal(await readFile(`${fuse.mnt}/hello`, "utf8"), "Hi");
await promisify(fuse.unmount).call(fuse);

parameters[1]?.fsync?.("/", 1, 0, () => {});
new Fuse("mnt", {
  fsync: (_path, datasync, _fd, cb) => cb(datasync - 1),
  utimens: (_path, atime, _mtime, cb) => cb(atime * 0),
});
