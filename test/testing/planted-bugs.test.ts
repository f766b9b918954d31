// @isolated, because it counts the descriptors that the process gains.
import { closeSync, openSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { memory } from "../../src/backends/memory/index.ts";
import { FileType } from "../../src/filesystem/attributes.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { conformance } from "../../src/testing/index.ts";
import { withBug } from "./subtle-bugs.ts";

const caseNamed = (part, create, options) => conformance(create, options).find(({ name }) => name.includes(part));

/** Passes a method its request with some fields changed. */
const altering = (method, change) => (inner) => ({
  [method]: (request) => inner[method]({ ...request, ...change(request, inner) }),
});
const ignoring = (method) => () => ({ [method]() {} });
const misreporting = (change) => (inner) => ({
  getattr: (request) => ({ ...inner.getattr(request), ...change(inner.getattr(request), request) }),
});
const renaming = (change) => (inner) => ({
  ...altering("create", ({ name }) => ({ name: change(name) }))(inner),
  ...altering("lookup", ({ name }) => ({ name: change(name) }))(inner),
});
const swallowing = (method) => (inner) => ({
  [method](request) {
    try {
      inner[method](request);
    } catch {}
  },
});

function keepsBuffers(inner) {
  const writes = [];
  return {
    write(request) {
      writes.push(request);
      return inner.write(request);
    },
    read(request) {
      for (const write of writes.splice(0)) inner.write(write);
      return inner.read(request);
    },
  };
}

function keepsHandles() {
  const table = new Set();
  return { table, open: () => ({ handle: [...table.add({})].at(-1) }) };
}

function leaksDescriptors() {
  const descriptors = [];
  onTestFinished(() => descriptors.forEach((fd) => void closeSync(fd)));
  return { open: () => void descriptors.push(openSync(process.execPath)) };
}

/** For part of each case's name, a bug that it must catch and what it must then say. */
const BUGS = {
  "root is a directory": [() => ({ getattr: () => ({ mode: 0o755 }) }), /type/],
  "missing name": [
    (inner) => ({ lookup: (r) => inner.lookup(r) ?? ({}[r.name] && { inode: 999, mode: FileType.file }) }),
    /"\/constructor"\n.*ENOENT\n.*ESTALE/,
  ],
  "listings agree": [(inner) => ({ readdir: (r) => [...inner.readdir(r), ...inner.readdir(r)] }), /the names in/],
  "inode of its own": [misreporting(() => ({ ino: 7 })), /both have 7/],
  "size is the length": [misreporting(({ size }) => ({ size: size >> 1 })), /past its size of 5000/],
  "honour their offset": [
    altering("read", ({ offset }) => ({ offset: offset - (offset % 4096) + +(offset === 4096) })),
    /a read of/,
  ],
  "symlinks can be read": [() => ({ readlink: undefined }), /does not implement READLINK/],
  "outlive the kernel": [
    (inner) => ({ forget: () => swallowing("unlink")(inner).unlink({ parent: 1, name: "check-link" }) }),
    /ENOENT/,
  ],
  "other opens": [
    (inner) => ({
      open: () => ({ handle: {} }),
      flush: ({ handle }) => handle && Object.assign(handle, { closed: true }),
      read: (r) => (r.handle.closed ? Promise.reject(errno("EBADF")) : inner.read(r)),
    }),
    /EBADF/,
  ],
  "not the buffer": [keepsBuffers, /dbdbdb.*\n.*kept a buffer/],
  "land at their offset": [altering("write", () => ({ offset: 0 })), /at offset/],
  gap: [
    altering("write", ({ offset, inode }, inner) => ({ offset: Math.min(offset, inner.getattr({ inode }).size) })),
    /got: 3 bytes/,
  ],
  appends: [misreporting(() => ({ size: 0 })), /expected: 11 bytes/],
  truncating: [altering("setattr", () => ({ size: undefined })), /got: 10 bytes/],
  "reads back": [(inner) => ({ write: (r) => void sleep(100).then(() => inner.write(r)) }), /before closing/],
  "same time": [
    (inner) => {
      let current = {};
      return {
        async write(request) {
          current = request;
          await sleep(5);
          inner.write({ ...request, inode: current.inode });
        },
      };
    },
    /the content of/,
  ],
  "modification time": [misreporting(() => ({ mtime: 0 })), /got: 1970/],
  "until it is unlinked": [ignoring("unlink"), /expected: ENOENT\n.*got: success/],
  "only an empty directory": [swallowing("rmdir"), /expected: ENOTEMPTY/],
  "unusual names": [renaming((name) => name.toLowerCase()), /the listing of/],
  "not UTF-8": [renaming((name) => name.toWellFormed()), /the listing of/],
  "long listing": [
    (inner) => ({
      *readdir(request) {
        for (let index = 0; index < [...inner.readdir(request)].length; index++)
          yield [...inner.readdir(request)][index];
      },
    }),
    /expected: \[\]/,
  ],
  "replaces another": [altering("rename", () => ({ noReplace: true })), /EEXIST/],
  "moves a directory": [swallowing("rename"), /expected: ENOTEMPTY/],
  noReplace: [ignoring("rename"), /got: \[ 'a' \]/],
  exchange: [altering("rename", () => ({ exchange: false })), /destroys a file/],
  "outlives its name": [
    (inner) => ({
      unlink(request) {
        const { inode } = inner.lookup(request);
        inner.unlink(request);
        inner.forget({ inode });
      },
    }),
    /ESTALE/,
  ],
  "hard links": [misreporting(() => ({ nlink: 1 })), /nlink with two names/],
  "target exactly": [altering("symlink", ({ target }) => ({ target: target.replace("//", "/") })), /the target/],
  chmod: [altering("setattr", ({ size }) => ({ size: size ?? 0 })), /got: 0 bytes/],
  "mode that was asked": [altering("create", () => ({ mode: 0o644 })), /got: '0o644'/],
  "each time": [altering("setattr", ({ atime }) => ({ atime: atime ?? 0n })), /after setting mtime/],
  "stored, listed and removed": [
    (_, values = new Map()) => ({ setxattr: (r) => values.set(r.name, r.value), getxattr: (r) => values.get(r.name) }),
    /kept a buffer/,
  ],
  mustCreate: [altering("setxattr", () => ({ mustCreate: false })), /expected: EEXIST/],
  "host descriptors": [leaksDescriptors, /descriptors left by 20 rounds.*\n.*\n.*got: 20/],
  "released handles": [keepsHandles, /handles left by 20 rounds/],
  "own count": [keepsHandles, /open things left/],
  "on content": [altering("write", () => ({ offset: 0 })), /\(seed 1\)\n/],
  "on names": [ignoring("mkdir"), /\(seed 1\)\n {4}await client.mkdir\("\/check-a"\);\n {2}expected/],
  "of every call": [ignoring("write"), /\(seed 1\)\n.*writeFile/],
};

const countOpen = ({ table }) => table.size;

describe("a planted bug fails its case", () => {
  for (const [part, [bug, message]] of Object.entries(BUGS)) {
    test(part, async () => {
      const { run } = caseNamed(part, () => withBug(bug), { countOpen, sequences: 20 });
      const error = await run({ skip: expect.unreachable }).then(expect.unreachable, (failure) => failure);
      expect(error.message).toMatch(message);
      expect(error.message).toMatch(/\n {2}expected: .+\n {2}got: .+\n {2}fix: .+$/);
    });
  }

  test("no case is without one", () => {
    const planted = Object.keys(BUGS).map((part) => caseNamed(part, memory).name);
    expect(planted).toEqual(conformance(memory).map(({ name }) => name));
  });
});

test("handles that are given back are no leak", async () => {
  const create = () => {
    const { table, open } = keepsHandles();
    return { ...memory(), table, open, release: ({ handle }) => table.delete(handle) };
  };
  const skip = vi.fn();
  for (const part of ["released handles", "own count"]) await caseNamed(part, create, { countOpen }).run({ skip });
  expect(skip).not.toHaveBeenCalled();
});

test("a release that throws fails the case", async () => {
  const create = () => ({ ...memory(), release: () => Promise.reject(new Error("double free")) });
  await expect(caseNamed("appends", create).run()).rejects.toThrow(/RELEASE failed .*double free/);
});

test("an empty read-only filesystem passes only what was really checked", async () => {
  const create = () => ({ getattr: () => ({ mode: FileType.directory | 0o555 }), lookup() {}, readdir: () => [] });
  const passed = [];
  for (const { name, run } of conformance(create)) {
    const skip = vi.fn();
    await run({ skip });
    if (skip.mock.calls.length === 0) passed.push(name);
  }
  expect(passed).toEqual(["the root is a directory", "a missing name gives ENOENT", "no host descriptors leak"]);
});

test("a runner that cannot skip gets the reason printed", async () => {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const { run } = caseNamed("hard links", () => ({ ...memory(), link: undefined }));
  await run();
  expect(run.length).toBe(0);
  expect(warn).toHaveBeenCalledWith(
    expect.stringMatching(/Skipped "hard links.*not supported: .*does not implement LINK/),
  );
});

test("writableFile reaches a filesystem that cannot create", async () => {
  const create = () => {
    const inner = memory();
    inner.create({ parent: 1, name: "only", mode: 0o644, caller: { uid: 0, gid: 0 } });
    return { ...inner, ...keepsBuffers(inner), create: undefined, mknod: undefined };
  };
  await expect(caseNamed("not the buffer", create, { writableFile: "/only" }).run()).rejects.toThrow("kept a buffer");
});

test("a store that an earlier case has used is named as the cause", async () => {
  const used = memory();
  const { run } = conformance(() => used).find(({ name }) => name === "listings agree with lookups");
  await run();
  await expect(run()).rejects.toThrow("fix: give each case a fresh store");
});
