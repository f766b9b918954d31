import { statSync } from "node:fs";
import { setImmediate as tick } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { FileType } from "../../../src/filesystem/attributes.ts";
import { errno } from "../../../src/filesystem/errors.ts";
import { handlersOf } from "../../../src/filesystem/handlers.ts";
import { fromPaths } from "../../../src/filesystem/paths/from-paths.ts";
import { wrap } from "../../../src/filesystem/wrap.ts";
import { connect } from "../../../src/testing/index.ts";
import { delayed, memoryPaths } from "../../conformance/memory-paths.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest } from "../../support/mounts.ts";
import { needs, testWith } from "../../support/needs.ts";
import { caller, layered, model, plainRename } from "./model.ts";

const FILE = FileType.file | 0o644;
const DIRECTORY = FileType.directory | 0o755;
const at = (name, parent = 1) => ({ parent, name, caller });
const failsWith = (code) => expect.objectContaining({ code });

/** A flat directory whose attributes the test changes behind the layer's back. */
function flat(files, more = {}, root = { ino: 1 }) {
  const getattr = ({ path }) => (path === "/" ? { mode: DIRECTORY, ...root } : files[path.slice(1)]);
  return fromPaths({ getattr, ...more });
}

test("the result has only the methods that the author's call for", () => {
  const methods = (fs) => Object.keys(fs).filter((name) => typeof fs[name] === "function");
  expect(methods(fromPaths({}))).toEqual(["forget", "recall"]);
  const names = methods(fromPaths({ getattr() {}, flock() {}, init() {} }));
  expect(names.sort()).toEqual(["flock", "forget", "getattr", "init", "lookup", "recall", "statx"]);
  expect(methods(fromPaths({ readdir() {} }))).not.toContain("readdirplus");
  expect(methods(fromPaths({ readdir() {}, listsAttributes: true }))).toContain("readdirplus");
});

test("declarations stand beside the handlers, are checked, and outlast wrapping", () => {
  class InMemory {
    get resumable() {
      return false;
    }
  }
  expect(fromPaths({})).toMatchObject({ resumable: true, renameFlags: false });
  expect(fromPaths({ resumable: "readers" }).resumable).toBe("readers");
  expect(fromPaths(wrap(new InMemory(), (_, next) => next())).resumable).toBe(false);
  expect(() => fromPaths({ resumable: "false" })).toThrow(`resumable must be true or false or "readers", not 'false'`);
  expect(() => handlersOf({ renameFlags() {} })).toThrow("renameFlags must be true or false");
});

test("create passes on how the file is to be opened", () => {
  const how = { handle: 7, directIo: true, keepCache: true, nonSeekable: true, parallelWrites: true, backingFd: 3 };
  const fs = flat({}, { create: () => ({ ...how, attributes: { mode: FILE } }) });
  expect(fs.create(at("f"))).toEqual({ ...how, entry: expect.objectContaining({ mode: FILE }) });
});

describe("a file without a name", () => {
  test("needs a handle from tmpfile", () => {
    const fs = flat({}, { tmpfile: () => ({}) });
    expect(() => fs.tmpfile({ parent: 1, caller })).toThrow("must have a handle");
  });

  test("is not offered to the link of a filesystem that has no tmpfile", () => {
    const fs = fromPaths(model().paths);
    const { inode } = fs.mknod(at("f"));
    fs.open({ inode, flags: 0, caller });
    fs.unlink(at("f"));
    expect(() => fs.link({ inode, ...at("g") })).toThrow(failsWith("ESTALE"));
  });

  testWith(needsPython, "comes from O_TMPFILE, and keeps its inode when it is linked", async () => {
    for (const paths of [memoryPaths(), delayed(memoryPaths())]) {
      const { mountpoint } = await mountForTest(fromPaths(paths));
      await python(
        mountpoint,
        `
        mkdir("d"); fd = open("d", O_TMPFILE | O_RDWR, 0o600)
        write(fd, b"draft"); fchmod(fd, 0o640)
        assert (fstat(fd).st_nlink, fstat(fd).st_size, listdir("d")) == (0, 5, [])
        link(f"/proc/self/fd/{fd}", "d/f", src_dir_fd=fd, follow_symlinks=True)
        write(fd, b"!")
        assert stat("d/f") == fstat(fd) and (fstat(fd).st_nlink, fstat(fd).st_mode) == (1, 0o100640)
        close(fd)
        assert read(open("d/f", O_RDONLY), 9) == b"draft!"`,
      );
    }
  });
});

test("what is no path filesystem is refused", () => {
  expect(() => fromPaths(null)).toThrow("object of handlers");
  expect(() => fromPaths({ read: 1 })).toThrow("read must be a function");
  expect(() => fromPaths({ mkdir() {} })).toThrow("needs getattr");
});

test("methods keep their this, and undefined or ENOENT is a miss", () => {
  class Paths {
    #codes = { "/gone": "ENOENT", "/closed": "EACCES" };
    getattr({ path }) {
      if (this.#codes[path]) throw errno(this.#codes[path]);
    }
  }
  const fs = fromPaths(new Paths());
  expect([fs.lookup(at("gone")), fs.lookup(at("other"))]).toEqual([undefined, undefined]);
  expect(() => fs.lookup(at("closed"))).toThrow(failsWith("EACCES"));
});

test("Stats and BigIntStats keep their finest times, unless the handler replaced one", () => {
  const [plain, big] = [statSync(process.execPath), statSync(process.execPath, { bigint: true })];
  const fs = flat({ plain, big, edited: { ...plain, mtime: new Date(5000) } }, {}, { ino: 1, dev: plain.dev });
  expect(fs.lookup(at("plain"))).toMatchObject({ ino: plain.ino, ctime: plain.ctimeMs });
  expect(fs.lookup(at("big"))).toMatchObject({ size: plain.size, ctime: big.ctimeNs, birthtime: big.birthtimeNs });
  expect(fs.lookup(at("edited")).mtime).toEqual(new Date(5000));
});

test("a file that getattr does not find after create is released", () => {
  const release = vi.fn();
  const fs = flat({}, { create: () => ({ handle: 7 }), release });
  expect(() => fs.create(at("f"))).toThrow('"/f" was made, but getattr does not find it');
  expect(release).toHaveBeenCalledWith(expect.objectContaining({ handle: 7 }));
});

test("ids are not reused, and a directory forgotten before its child still makes the path", () => {
  const { fs, table } = layered({ ...model().paths, readlink: ({ path }) => path });
  const directory = fs.mkdir(at("d")).inode;
  const file = fs.mknod(at("f", directory)).inode;
  fs.forget({ inode: directory });
  fs.rename({ ...plainRename, ...at("d"), newParent: 1, newName: "e" });
  expect(fs.readlink({ inode: file, caller })).toBe("/e/f");
  fs.forget({ inode: file });
  expect(table.isEmpty).toBe(true);
  expect(fs.lookup(at("e")).inode).toBeGreaterThan(file);
  expect(() => fs.getattr({ inode: file, caller })).toThrow(failsWith("ESTALE"));
});

describe("identity", () => {
  const linked = { mode: FILE, ino: 5, nlink: 2 };
  test.each([
    ["hard links", linked, linked, true],
    ["a number and its bigint", linked, { ...linked, ino: 5n }, true],
    ["numbers that differ past 2^53", { ...linked, ino: 2n ** 60n }, { ...linked, ino: 2n ** 60n + 1n }, false],
    ["two devices", linked, { ...linked, dev: 9 }, false],
    ["no numbers", { ...linked, ino: 0 }, { ...linked, ino: 0 }, false],
    ["the root's number", { ...linked, ino: 1 }, { ...linked, ino: 1 }, false],
    ["one link each", { ...linked, nlink: 1 }, { ...linked, nlink: 1 }, false],
    ["different sizes", linked, { ...linked, size: 1 }, false],
  ])("%s", (_, a, b, shared) => {
    const fs = flat({ a, b });
    expect(fs.lookup(at("a")).inode === fs.lookup(at("b")).inode).toBe(shared);
  });

  test("programs see neither a constant number nor a clash between devices", () => {
    const fs = flat({ constant: { mode: DIRECTORY, ino: 1 }, foreign: { mode: DIRECTORY, ino: 1, dev: 9 } });
    expect(fs.lookup(at("constant")).ino).toBeGreaterThan(1);
    expect(fs.lookup(at("foreign")).ino).toBeGreaterThan(2 ** 32);
  });

  test("a reused number does not join a file that went behind our back", () => {
    const files = { a: linked };
    const fs = flat(files);
    const { inode } = fs.lookup(at("a"));
    Object.assign(files, { a: undefined, b: linked });
    expect(fs.lookup(at("b")).inode).not.toBe(inode);
  });

  test.each([
    ["type", { mode: DIRECTORY }],
    ["number", { ino: 6 }],
    ["birth time", { birthtime: 9000 }],
  ])("a file whose %s changes gets a new inode", (_, change) => {
    const files = { a: { mode: FILE, ino: 5, birthtime: 1000 } };
    const fs = flat(files);
    const { inode } = fs.lookup(at("a"));
    files.a = { ...files.a, ...change };
    expect(fs.lookup(at("a")).inode).not.toBe(inode);
    if (change.mode) expect(() => fs.getattr({ inode, caller })).toThrow(failsWith("ESTALE"));
    else expect(fs.getattr({ inode, caller })).toMatchObject(change);
  });
});

describe("a file unlinked while open", () => {
  function unlinked(more) {
    const fs = flat({ f: { mode: FILE, size: 1 } }, { unlink() {}, ...more });
    const { inode } = fs.lookup(at("f"));
    for (const flags of [0, 2]) fs.open?.({ inode, flags, caller });
    fs.unlink(at("f"));
    return { fs, inode };
  }

  test("lends a writable handle, and keeps it until the borrower is done", async () => {
    let finish = () => {};
    const setattr = vi.fn(() => new Promise((resolve) => (finish = resolve)));
    const release = vi.fn();
    const { fs, inode } = unlinked({ open: ({ flags }) => ({ handle: flags }), setattr, release });
    const changed = fs.setattr({ inode, mode: 0o600, caller });
    expect(setattr).toHaveBeenCalledWith(expect.objectContaining({ path: "", handle: 2 }));
    fs.release({ inode, handle: 2, caller });
    await tick();
    expect(release).not.toHaveBeenCalled();
    finish();
    expect(await changed).toMatchObject({ mode: FileType.file | 0o600, nlink: 0 });
    await tick();
    expect(release).toHaveBeenCalledOnce();
  });

  test("keeps its size right when getattr knows only paths", () => {
    const { fs, inode } = unlinked({ open: () => ({ handle: 1 }), write() {} });
    fs.write({ inode, handle: 1, offset: 10, data: Buffer.alloc(5), caller });
    expect(fs.getattr({ inode, caller })).toMatchObject({ size: 15, nlink: 0 });
  });

  test("is stale where there are no handles", () => {
    const { fs, inode } = unlinked({ read: () => Buffer.from("another file") });
    expect(() => fs.read({ inode, caller })).toThrow(failsWith("ESTALE"));
    expect(fs.getattr({ inode, caller }).nlink).toBe(0);
  });
});

describe("listings", () => {
  test("their attributes are used only until something changes", () => {
    const { paths } = model();
    const { fs } = layered(paths);
    for (const path of ["/a", "/b"]) paths.mknod({ path });
    fs.getattr({ inode: 1, caller });
    const [, , a, b] = fs.readdir({ inode: 1, caller });
    expect(fs.readdirplus({ inode: 1, entries: [a] })).toMatchObject([{ inode: fs.lookup(at("a")).inode }]);
    fs.unlink(at("b"));
    expect(fs.readdirplus({ inode: 1, entries: [b] })).toEqual([undefined]);
  });

  test("a change outdates only the attributes that it bears on", () => {
    const files = { a: { mode: FILE }, b: { mode: FILE }, linked: { mode: FILE, nlink: 2 }, d: { mode: DIRECTORY } };
    const readdir = () => Object.entries(files).map(([name, attributes]) => ({ name, attributes }));
    const fs = flat(files, { listsAttributes: true, readdir, write() {}, unlink() {}, rename() {} });
    const sparedAfter = (change) => {
      const entries = fs.readdir({ inode: 1, caller }).slice(2);
      change();
      const found = fs.readdirplus({ inode: 1, entries });
      return entries.filter((_, index) => found[index]).map(({ name }) => name);
    };
    const [a, d] = [fs.lookup(at("a")).inode, fs.lookup(at("d")).inode];
    expect(sparedAfter(() => {})).toEqual(["a", "b", "linked", "d"]);
    expect(sparedAfter(() => fs.write({ inode: a, offset: 0, data: Buffer.from("x"), caller }))).toEqual(["b", "d"]);
    expect(sparedAfter(() => fs.unlink(at("x", d)))).toEqual(["a", "b"]);
    expect(sparedAfter(() => fs.rename({ ...at("d"), newParent: 1, newName: "e", ...plainRename }))).toEqual([]);
    const many = () => Array.from({ length: 5000 }, (_, index) => fs.unlink(at(`${index}`)));
    expect(sparedAfter(() => [fs.unlink(at("b")), many()])).not.toContain("b");
  });

  testWith(needsPython, "attributes spare every lookup, on all pages and while other files change", async () => {
    // A listing's attributes count for one second, and a busy machine needs longer than that.
    const [began, now] = [performance.now(), performance.now.bind(performance)];
    performance.now = () => began + (now() - began) / 50;
    onTestFinished(() => void delete performance.now);
    const attributes = { mode: FILE, size: 1 };
    let asked = 0;
    const filesystem = fromPaths({
      listsAttributes: true,
      getattr({ path }) {
        if (path.startsWith("/d/")) asked++;
        return path === "/" || path === "/d" ? { mode: DIRECTORY } : attributes;
      },
      readdir: () => Array.from({ length: 2000 }, (_, index) => ({ name: `f${index}`, attributes })),
      write() {},
    });
    const script = `
      log = open("log", O_WRONLY)
      for entry in scandir("d"): write(log, b"x"); same(entry.stat().st_size, 1)`;
    await python((await mountForTest(filesystem, { entryTimeout: 60, attrTimeout: 60 })).mountpoint, script);
    expect(asked).toBe(0);
  });

  testWith([needs.mounts()], "a notification outdates the attributes of the pages that are still to come", async () => {
    const files = { a: { mode: FILE, size: 1 } };
    const readdir = () => [{ name: "a", attributes: files.a }];
    const fs = flat(files, { exclusive: true, listsAttributes: true, readdir });
    const { notify } = await mountForTest(fs);
    const entries = fs.readdir({ inode: 1, caller }).slice(2);
    await notify.invalidate("/a");
    expect(fs.readdirplus({ inode: 1, entries })).toEqual([undefined]);
  });

  test.each([true, false])("each name comes once while names are replaced (plus: %s)", async (plus) => {
    const { paths, find } = model();
    const { fs, table } = layered({ ...paths, readdir: ({ path }) => find(path).children.keys() });
    const names = Array.from({ length: 500 }, (_, index) => `file-${index}`);
    for (const name of names) paths.mknod({ path: `/${name}` });
    const client = await connect(fs);
    const directory = await client.open("/");
    const seen = [];
    for await (const { name } of directory.entries({ plus })) {
      if (seen.push(name) > names.length) break;
      await client.unlink(name);
      await client.mknod(name, FILE);
    }
    expect(seen).toEqual(names);
    await directory.close();
    await client.dropCaches();
    expect(table.isEmpty).toBe(true);
    await client.close();
  });
});

test("a directory is never moved into itself or over its ancestor", () => {
  const renamed = [];
  const filesystem = fromPaths({ getattr: () => ({ mode: 0o040755 }), rename: ({ path }) => void renamed.push(path) });
  const { inode } = filesystem.lookup(at("a"));
  expect(() => filesystem.rename({ parent: 1, name: "a", newParent: inode, newName: "b" })).toThrow("EINVAL");
  expect(() => filesystem.rename({ parent: inode, name: "b", newParent: 1, newName: "a" })).toThrow("ENOTEMPTY");
  expect(renamed).toEqual([]);
});

test("a handler under a name from node:fs is refused, unless it is a helper beside the right one", () => {
  expect(() => fromPaths({ stat() {} })).toThrow("no handler stat: that job is getattr's");
  expect(() => fromPaths({ getattr() {}, readDir() {} })).toThrow("no handler readDir: that job is readdir's");
  expect(fromPaths({ stat() {}, getattr() {} })).toHaveProperty("lookup");
});
