import { expect, test } from "vitest";
import { typeErrors } from "../support/projects.ts";

const SETTING = `
import * as fs from "node:fs";
import { errno, type Filesystem, fromNodeFs, fromPaths, memory, mirror, mount, overlay, type PathFilesystem, tree, wrap } from "fusewire";
import { conformance, connect } from "fusewire/testing";
declare const paths: PathFilesystem;
declare const inodes: Filesystem<number>;
const bytes = new Uint8Array();
const file = await (await connect(inodes)).open("/f");
`;

const RIGHT = [
  'mount(inodes, "mnt")',
  'mount(fromPaths(wrap(paths, (_, next) => next())), "mnt")',
  "conformance(() => fromNodeFs(fs.promises))",
  "fromPaths({ open: () => ({ handle: 1 }), read: ({ handle }) => bytes.subarray(handle) })",
  'tree({ a: tree.symlink("b"), b: tree.file({}), c: tree.directory(() => ({ d: () => bytes })) })',
  "tree(tree.directory(() => ({})))",
  "[errno, memory, mirror, overlay, file]",
];

const WRONG = [
  'mount(paths, "mnt")',
  'mount({ read: ({ path }) => Buffer.from(path) }, "mnt")',
  'mount({ read: (_: { path: string }) => bytes }, "mnt")',
  'mount(wrap(paths, (_, next) => next()), "mnt")',
  'mount(memory, "mnt")',
  'mount({ hello: "text" }, "mnt")',
  'mount({ lookup: () => ({ mode: 0 }) }, "mnt")',
  "connect(paths)",
  "conformance(memory())",
  "fromPaths(inodes)",
  "fromPaths({ lookup: () => undefined })",
  'fromPaths({ read: () => "text" })',
  "fromPaths({ open: () => 3 })",
  "fromPaths({ tmpfile: () => ({}) })",
  "fromPaths({ threadSafe: true })",
  "fromPaths(paths, { resumable: false })",
  "fromPaths({ open: () => ({ handle: 1 }), read: ({ handle }) => handle.bytes })",
  "fromPaths({ getattr: () => ({ size: 1 }) })",
  'wrap(paths, ({ operation }) => operation === "lookup")',
  'wrap(inodes, ({ operation }) => operation === "release")',
  'errno("ENOPE")',
  "tree({ a: 1 })",
  'tree(tree.symlink("a"))',
  "tree.directory(() => ({})).list",
  'fromNodeFs("/srv")',
  'overlay({ upper: "u" })',
  'mirror("d", { lock: true })',
  "file.release()",
];

test("wrong use does not compile, and right use does", async () => {
  const lines = [...RIGHT.map((code) => `void ${code};`), ...WRONG.map((code) => `// @ts-expect-error\nvoid ${code};`)];
  const text = SETTING + lines.join("\n");
  const errors = await typeErrors({ "main.ts": text });
  // An unused directive is reported on its own line, above the code.
  expect(errors.replace(/^main\.ts\((\d+)/gm, (at, line) => `${text.split("\n")[line]} ${at}`)).toBe("");
});
