import { onTestFinished, vi } from "vitest";
import { filesystemFor } from "../../src/compat/filesystem.ts";
import Fuse from "../../src/compat/index.ts";
import { Program } from "../../src/compat/program.ts";
import { connect } from "../../src/testing/index.ts";

export const DIRECTORY = 0o040755;
export const FILE = 0o100644;

/** A client of a fuse-native program, with no mount. */
export async function drive(ops, options = {}) {
  const client = await connect(filesystemFor(new Program(ops, options.timeout ?? 15_000), options), {
    defaultPermissions: false,
  });
  onTestFinished(() => client.close().then(() => {}));
  return client;
}

/** Silences reports for this test, and returns a function that gives them as text. */
export function captureReports() {
  const spy = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.join("\n");
}

/** A program that knows files by path alone. `reply` decides when it acts and answers. */
export function pathOnly(reply = (work) => work()) {
  const nodes = new Map([["/", { mode: DIRECTORY }]]);
  const below = (path) =>
    [...nodes.keys()].filter((key) => key !== "/" && key.startsWith(path === "/" ? "/" : `${path}/`));
  const existing = {
    getattr: (path, cb) => cb(0, { mode: nodes.get(path).mode, size: nodes.get(path).text?.length }),
    readdir: (path, cb) => cb(0, [...new Set(below(path).map((key) => key.slice(path.length).match(/[^/]+/)[0]))]),
    read: (path, _fd, buffer, length, at, cb) => cb(buffer.write(nodes.get(path).text.slice(at, at + length))),
    write(path, _fd, buffer, length, at, cb) {
      const node = nodes.get(path);
      node.text = node.text.slice(0, at) + buffer + node.text.slice(at + length);
      cb(length);
    },
    truncate(path, size, cb) {
      nodes.get(path).text = nodes.get(path).text.slice(0, size);
      cb(0);
    },
    unlink: (path, cb) => nodes.delete(path) && cb(0),
    rmdir: (path, cb) => (below(path).length ? cb(Fuse.ENOTEMPTY) : nodes.delete(path) && cb(0)),
    rename(from, to, cb) {
      for (const key of [from, ...below(from)]) {
        nodes.set(to + key.slice(from.length), nodes.get(key));
        nodes.delete(key);
      }
      cb(0);
    },
  };
  const ops = {
    create: (path, mode, cb) => reply(() => nodes.set(path, { mode, text: "" }) && cb(0)),
    mkdir: (path, _mode, cb) => reply(() => nodes.set(path, { mode: DIRECTORY }) && cb(0)),
  };
  for (const [name, op] of Object.entries(existing)) {
    ops[name] = (...args) => reply(() => (nodes.has(args[0]) ? op(...args) : args.at(-1)(Fuse.ENOENT)));
  }
  return { ops, nodes };
}

/** A program with one file, /f, whose other operations succeed with descriptor 7 and are listed in `calls`. */
export function recording(names, stat = {}) {
  const calls = [];
  const made = new Map([
    ["/", DIRECTORY],
    ["/f", FILE],
  ]);
  const makes = {
    create: ([path, mode]) => made.set(path, mode),
    mknod: ([path, mode]) => made.set(path, mode),
    mkdir: ([path]) => made.set(path, DIRECTORY),
    symlink: ([, path]) => made.set(path, 0o120777),
    link: ([, path]) => made.set(path, FILE),
  };
  const ops = { getattr: (path, cb) => (made.has(path) ? cb(0, { ...stat, mode: made.get(path) }) : cb(Fuse.ENOENT)) };
  for (const name of names) {
    ops[name] = (...args) => {
      const cb = args.pop();
      calls.push([name, ...args]);
      makes[name]?.(args);
      cb(null, 7);
    };
  }
  return { ops, calls };
}
