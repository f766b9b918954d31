import { afterEach, describe, expect, test, vi } from "vitest";
import { memory } from "../../src/backends/memory/index.ts";
import { drive, outcome, ROOT, root } from "./memory-driver.ts";

afterEach(() => vi.useRealTimers());

describe("options", () => {
  test("set the root and the limits", () => {
    const m = drive({ size: 10_000, maxInodes: 5, mode: 0o1777, uid: 7, gid: 8 });
    expect(m.stat(ROOT)).toMatchObject({ mode: 0o41777, uid: 7, gid: 8, nlink: 2, size: 40 });
    expect(m.fs.statfs({})).toEqual({ bsize: 4096, blocks: 3, bfree: 3, files: 5, ffree: 4, namelen: 255 });
    expect(drive().stat(ROOT)).toMatchObject({ mode: 0o40755, uid: process.geteuid(), gid: process.getegid() });
  });

  test.each([
    [{ size: "1G" }, "size must be an integer from 1 to 9007199254740991, not '1G'"],
    [{ maxInodes: 0 }, "maxInodes must be an integer from 1 to 8388608, not 0"],
    [{ mode: 0o10000 }, "mode must be an integer from 0 to 0o7777"],
    [{ uid: 1.5 }, "uid must be an integer"],
    [{ sise: 1 }, 'Unknown memory option "sise". The options are: size, maxInodes, mode, uid, gid'],
    [null, "options are an object, not null"],
  ])("%j is refused", (options, message) => {
    expect(() => memory(options)).toThrow(message);
  });
});

describe("names", () => {
  /** Holds the file f (inode 2), the directories d (3), d/sub (4) and empty (5), and the symlink s (6). */
  function sample() {
    const m = drive();
    m.file("f");
    m.mkdir("sub", m.mkdir("d"));
    m.mkdir("empty");
    m.symlink("s", "f");
    return m;
  }

  test.each([
    ["EEXIST", (m) => m.file("d")],
    ["EEXIST", (m) => m.mkdir("..")],
    ["ENOTDIR", (m) => m.file("x", 2)],
    ["ESTALE", (m) => m.stat(99)],
    ["EINVAL", (m) => m.file("a/b")],
    ["ENOENT", (m) => m.file("")],
    ["ENAMETOOLONG", (m) => m.find("é".repeat(128))],
    ["ENAMETOOLONG", (m) => m.symlink("x", "t".repeat(4096))],
    ["EISDIR", (m) => m.unlink("d")],
    ["ENOENT", (m) => m.unlink("x")],
    ["ENOTDIR", (m) => m.rmdir("f")],
    ["ENOTEMPTY", (m) => m.rmdir("d")],
    ["EINVAL", (m) => m.rmdir(".", 5)],
    ["EPERM", (m) => m.link(3, "x")],
    ["EPERM", (m) => m.fs.mknod({ parent: ROOT, name: "x", mode: 0o40755, caller: root })],
    ["EISDIR", (m) => m.read(3, 0, 1)],
    ["EINVAL", (m) => m.write(6, 0, "x")],
    ["EINVAL", (m) => m.write(2, -1, "x")],
    ["EINVAL", (m) => m.fs.readlink({ inode: 2 })],
    ["EISDIR", (m) => m.fs.setattr({ inode: 3, size: 0, mode: 0 })],
    ["ENOENT", (m) => m.rename(ROOT, "x", ROOT, "f")],
    ["EISDIR", (m) => m.rename(ROOT, "f", ROOT, "empty")],
    ["ENOTDIR", (m) => m.rename(ROOT, "d", ROOT, "f")],
    ["ENOTEMPTY", (m) => m.rename(ROOT, "empty", ROOT, "d")],
    ["EINVAL", (m) => m.rename(ROOT, "d", 4, "x")],
    ["EINVAL", (m) => m.rename(3, "sub", ROOT, "d", { exchange: true })],
    ["EEXIST", (m) => m.rename(ROOT, "f", ROOT, "s", { noReplace: true })],
    ["ENOENT", (m) => m.rename(ROOT, "f", ROOT, "x", { exchange: true })],
    ["EINVAL", (m) => m.rename(ROOT, "f", ROOT, "s", { exchange: true, whiteout: true })],
  ])("%s, changing nothing: %s", (code, call) => {
    const m = sample();
    expect(outcome(() => call(m))).toBe(code);
    expect([m.names(), m.stat(3).mode, m.used()]).toEqual([["f", "d", "empty", "s"], 0o40755, { pages: 0, inodes: 6 }]);
  });

  test("a name's length is counted in bytes", () => {
    expect(drive().file("\udcff".repeat(255))).toBe(2);
  });

  test("a moved directory takes its link and its parent along", () => {
    const m = sample();
    m.rename(3, "sub", ROOT, "empty");
    expect([ROOT, 3, 4, 5].map((inode) => m.stat(inode).nlink)).toEqual([4, 2, 2, 0]);
    expect([m.find("empty"), m.find("..", 4), outcome(() => m.file("x", 5))]).toEqual([4, ROOT, "ENOENT"]);
  });

  test("exchange swaps a file and a directory", () => {
    const m = sample();
    m.rename(ROOT, "f", 3, "sub", { exchange: true });
    expect([m.find("f"), m.find("sub", 3), m.find("..", 4)]).toEqual([4, 2, ROOT]);
    expect([ROOT, 2, 3, 4].map((inode) => m.stat(inode).nlink)).toEqual([5, 1, 2, 2]);
  });

  test("whiteout leaves a device, and needs an inode for it", () => {
    const m = drive({ maxInodes: 3 });
    m.file("a");
    m.rename(ROOT, "a", ROOT, "b", { whiteout: true });
    expect(m.stat(m.find("a"))).toMatchObject({ mode: 0o20000, rdev: 0, nlink: 1 });
    expect(outcome(() => m.rename(ROOT, "b", ROOT, "c", { whiteout: true }))).toBe("ENOSPC");
    expect(m.names()).toEqual(["a", "b"]);
  });

  test("renaming one link over another of the same inode keeps both", () => {
    const m = drive();
    m.link(m.file("a"), "b");
    m.rename(ROOT, "a", ROOT, "b");
    expect([m.names(), m.stat(2).nlink, m.used().inodes]).toEqual([["a", "b"], 2, 3]);
  });

  test("special files and symlinks keep what they were given", () => {
    const m = drive();
    const mknod = (name, mode) => m.fs.mknod({ parent: ROOT, name, mode, rdev: 0x103, caller: root });
    expect(mknod("null", 0o20666)).toMatchObject({ mode: 0o20666, rdev: 0x103 });
    expect(mknod("fifo", 0o10600)).toMatchObject({ mode: 0o10600, rdev: 0 });
    expect(m.symlink("short", "é")).toMatchObject({ mode: 0o120777, size: 2, blocks: 0 });
    expect(m.symlink("long", "t".repeat(128))).toMatchObject({ size: 128, blocks: 8 });
    expect(m.fs.readlink({ inode: 4 })).toBe("é");
  });

  test("a set-group-ID directory passes on its group", () => {
    const { fs } = drive({ mode: 0o2777, gid: 50 });
    const request = { parent: ROOT, mode: 0o755, caller: { uid: 7, gid: 8 } };
    expect(fs.mkdir({ ...request, name: "d" })).toMatchObject({ mode: 0o42755, uid: 7, gid: 50 });
    expect(fs.create({ ...request, name: "f" }).entry).toMatchObject({ mode: 0o100755, gid: 50 });
    fs.setattr({ inode: ROOT, mode: 0o777 });
    expect(fs.mkdir({ ...request, name: "e" })).toMatchObject({ mode: 0o40755, gid: 8 });
  });
});

describe("an inode's life", () => {
  test("an unlinked file works until it is forgotten, and its id is not used again", () => {
    const m = drive();
    const inode = m.file("f");
    m.unlink("f");
    m.write(inode, 0, "kept");
    expect([`${m.read(inode, 0, 9)}`, m.stat(inode).nlink, m.used()]).toEqual(["kept", 0, { pages: 1, inodes: 2 }]);
    expect(outcome(() => m.link(inode, "g"))).toBe("ENOENT");
    m.fs.forget({ inode });
    expect([outcome(() => m.stat(inode)), m.used(), m.file("f")]).toEqual(["ESTALE", { pages: 0, inodes: 1 }, 3]);
  });

  test.each([
    ["nothing", 1, () => {}],
    ["lookup", 2, (m) => m.find("f")],
    ["readdirplus", 2, (m) => m.fs.readdirplus({ inode: ROOT, entries: [{ name: "f" }] })],
  ])("forget, then %s, then unlink leaves %i inodes", (_, inodes, between) => {
    const m = drive();
    m.fs.forget({ inode: m.file("f") });
    between(m);
    m.unlink("f");
    expect(m.used().inodes).toBe(inodes);
  });

  test("a temporary file can be given a name", () => {
    const m = drive();
    const { entry } = m.fs.tmpfile({ parent: ROOT, mode: 0o100600, caller: root });
    expect([entry.nlink, m.stat(entry.inode).nlink, m.names()]).toEqual([0, 0, []]);
    expect(m.link(entry.inode, "f").nlink).toBe(1);
    m.fs.forget(entry);
    expect([m.find("f"), m.used().inodes]).toEqual([2, 2]);
  });
});

describe("listings", () => {
  test("start with the dots, and give types and numbers", () => {
    const m = drive();
    const inode = m.mkdir("d");
    m.file("f", inode);
    const entries = [...m.fs.readdir({ inode })];
    expect(entries).toEqual([
      { name: ".", mode: 0o40755, ino: 2 },
      { name: "..", mode: 0o40755, ino: 1 },
      { name: "f", mode: 0o100644, ino: 3 },
    ]);
    expect(m.fs.readdirplus({ inode, entries }).map((entry) => entry?.inode)).toEqual([undefined, undefined, 3]);
  });

  test.each([20, 2000])("follow names that come and go among %i", (length) => {
    const m = drive();
    const inode = m.mkdir("d");
    const names = Array.from({ length }, (_, index) => `f${index}`);
    for (const name of names) m.file(name, inode);
    for (let round = 0; round < 1200; round++) {
      m.unlink("f0", inode);
      expect(m.find("f0", inode)).toBeUndefined();
      m.file("f0", inode);
    }
    m.unlink("f1", inode);
    const rest = names.filter((name) => name !== "f1");
    expect(m.names(inode).sort()).toEqual(rest.sort());
    for (const name of rest) m.unlink(name, inode);
    expect(m.stat(inode).size).toBe(40);
    m.rmdir("d");
  });

  test.each([50, 5000])("give each of %i names once while each is renamed as it comes", (length) => {
    const m = drive();
    const names = Array.from({ length }, (_, index) => `f${index}`);
    for (const name of names) m.file(name);
    const seen = [];
    for (const { name } of m.fs.readdir({ inode: ROOT })) {
      if (seen.push(name) > 6000) break;
      if (!name.startsWith(".")) m.rename(ROOT, name, ROOT, `${name}x`);
    }
    expect(seen).toEqual([".", "..", ...names]);
  });
});

test("each operation stamps its own times", () => {
  vi.useFakeTimers({ now: 1000 });
  const m = drive();
  const inode = m.file("f");
  const secondsAfter = (call, of = inode) => {
    vi.advanceTimersByTime(1000);
    call();
    const { atime, mtime, ctime, birthtime } = m.fs.statx({ inode: of });
    return [atime, mtime, ctime, birthtime].map((time) => Number(time) / 1e9);
  };
  expect(secondsAfter(() => m.write(inode, 0, "x"))).toEqual([1, 2, 2, 1]);
  expect(secondsAfter(() => m.read(inode, 0, 1))).toEqual([3, 2, 2, 1]);
  expect(secondsAfter(() => m.read(inode, 0, 1))).toEqual([3, 2, 2, 1]);
  expect(secondsAfter(() => m.fs.setattr({ inode, uid: 5 }))).toEqual([3, 2, 5, 1]);
  expect(secondsAfter(() => m.fs.setattr({ inode, size: 1 }))).toEqual([3, 6, 6, 1]);
  expect(secondsAfter(() => m.rename(ROOT, "f", ROOT, "g"))).toEqual([3, 6, 7, 1]);
  expect(secondsAfter(() => m.names(), ROOT)).toEqual([8, 7, 7, 1]);
  expect(secondsAfter(() => m.setxattr(inode, "user.a", ""))).toEqual([3, 6, 9, 1]);
  expect(secondsAfter(() => m.fs.setattr({ inode, atime: 0n, atimeIsNow: true }))).toEqual([10, 6, 10, 1]);
  expect(m.fs.setattr({ inode, mtime: 1_700_000_000_123_456_789n }).mtime).toBe(1_700_000_000_123_456_789n);
});

describe("extended attributes", () => {
  test("are copied, listed, replaced and removed", () => {
    const m = drive();
    const value = Buffer.from("red");
    m.fs.setxattr({ inode: ROOT, name: "user.a", value });
    value.fill(0);
    m.setxattr(ROOT, "trusted.b", "");
    expect(`${Buffer.from(m.fs.getxattr({ inode: ROOT, name: "user.a" }))}`).toBe("red");
    expect(m.fs.listxattr({ inode: ROOT, caller: root })).toEqual(["user.a", "trusted.b"]);
    expect(m.fs.listxattr({ inode: ROOT, caller: { uid: 7 } })).toEqual(["user.a"]);
    expect(outcome(() => m.setxattr(ROOT, "trusted.b", "", { mustCreate: true }))).toBe("EEXIST");
    m.setxattr(ROOT, "user.a", "x".repeat(5000), { mustReplace: true });
    expect(m.used().pages).toBe(2);
    for (const name of ["user.a", "trusted.b"]) m.fs.removexattr({ inode: ROOT, name });
    expect([m.fs.getxattr({ inode: ROOT, name: "user.a" }), m.used().pages]).toEqual([undefined, 0]);
  });

  test.each([
    ["EOPNOTSUPP", (m) => m.setxattr(ROOT, "system.nfs4_acl", "")],
    ["EINVAL", (m) => m.setxattr(ROOT, "user.", "")],
    ["ERANGE", (m) => m.setxattr(ROOT, `user.${"n".repeat(251)}`, "")],
    ["E2BIG", (m) => m.setxattr(ROOT, "user.a", Buffer.alloc(65_537))],
    ["ENOSPC", (m) => m.setxattr(ROOT, "user.a", Buffer.alloc(4096))],
    ["ENODATA", (m) => m.setxattr(ROOT, "user.a", "", { mustReplace: true })],
    ["ENODATA", (m) => m.fs.removexattr({ inode: ROOT, name: "user.a" })],
    ["EPERM", (m) => m.setxattr(m.symlink("s", "t").inode, "user.a", "")],
  ])("%s: %s", (code, call) => {
    const m = drive({ size: 4096 });
    expect([outcome(() => call(m)), m.used().pages]).toEqual([code, 0]);
  });

  test("stop before their names are too many to list", () => {
    const m = drive();
    const set = (index) => m.setxattr(ROOT, `user.${index}`.padEnd(255, "n"), "");
    for (let index = 0; index < 256; index++) set(index);
    expect(outcome(() => set(256))).toBe("ENOSPC");
  });
});
