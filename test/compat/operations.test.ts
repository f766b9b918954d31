import { constants } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { filesystemFor } from "../../src/compat/filesystem.ts";
import Fuse from "../../src/compat/index.ts";
import { Program } from "../../src/compat/program.ts";
import { connect } from "../../src/testing/index.ts";
import { captureReports, DIRECTORY, drive, FILE, pathOnly, recording } from "./programs.ts";

const failure = (promise) =>
  promise.then(
    () => "succeeded",
    (error) => error.code,
  );
const oneFile = (ops, stat = { size: 4 }) => ({ ...recording([], stat).ops, ...ops });
const onOpen = (work) => async (fs) => {
  const file = await fs.open("/f", "r+");
  await work(file);
  await file.close();
};

describe("arguments", () => {
  test.each([
    [(fs) => fs.access("/f", 4), ["access", "/f", 4]],
    [(fs) => fs.chmod("/f", 0o600), ["chmod", "/f", 0o100600]],
    [(fs) => fs.chown("/f", -1, 5), ["chown", "/f", 4294967295, 5]],
    [(fs) => fs.truncate("/f", 2 ** 40), ["truncate", "/f", 2 ** 40]],
    [onOpen((file) => file.truncate(3)), ["truncate", "/f", 3]],
    [onOpen((file) => file.truncate(3)), ["ftruncate", "/f", 0, 3]],
    [onOpen((file) => file.datasync()), ["fsync", "/f", 1, 0]],
    [(fs) => fs.utimes("/f", new Date(1500), new Date(2500)), ["utimens", "/f", 1500, 2500]],
    [(fs) => fs.mkdir("/d", { mode: 0o700 }), ["mkdir", "/d", 0o700]],
    [(fs) => fs.mknod("/p", 0o010600), ["mknod", "/p", 0o010600, 0]],
    [(fs) => fs.open("/n", "w", 0o600), ["mknod", "/n", 0o100600, 0]],
    [(fs) => fs.symlink("target", "/s"), ["symlink", "target", "/s"]],
    [(fs) => fs.link("/f", "/g"), ["link", "/f", "/g"]],
    [(fs) => fs.rename("/f", "/g"), ["rename", "/f", "/g"]],
    [(fs) => fs.unlink("/f"), ["unlink", "/f"]],
    [(fs) => fs.setxattr("/f", "user.a", "v"), ["setxattr", "/f", "user.a", Buffer.from("v"), 0, 0]],
    [(fs) => fs.removexattr("/f", "user.a"), ["removexattr", "/f", "user.a"]],
  ])("%#: %s", async (act, call) => {
    const { ops, calls } = recording([call[0]]);
    await act(await drive(ops));
    expect(calls).toEqual([call]);
  });

  test("descriptors reach each operation, up to the release", async () => {
    const { ops, calls } = recording(["open", "flush", "release", "opendir", "fsyncdir", "releasedir"]);
    const fs = await drive(ops);
    await onOpen(() => {})(fs);
    const directory = await fs.open("/", constants.O_DIRECTORY);
    await directory.sync();
    await directory.close();
    expect(calls).toEqual([
      ["open", "/f", expect.toSatisfy((flags) => (flags & 3) === constants.O_RDWR)],
      ["flush", "/f", 7],
      ["release", "/f", 7],
      ["opendir", "/", expect.any(Number)],
      ["fsyncdir", "/", 0, 7],
      ["releasedir", "/", 7],
    ]);
  });

  test("mknod of a regular file is a create and a release", async () => {
    const { ops, calls } = recording(["create", "release", "mknod"]);
    await (await drive(ops)).mknod("/n", 0o100600);
    expect(calls).toEqual([
      ["create", "/n", 0o100600],
      ["release", "/n", 7],
    ]);
  });

  test("operations are called on their object, and may be inherited", async () => {
    class Ops {
      size = 9;
      getattr(_path, cb) {
        cb(null, { mode: DIRECTORY, size: this.size });
      }
    }
    expect((await (await drive(new Ops())).stat("/")).size).toBe(9);
  });
});

describe("results", () => {
  test("with no operations, the root exists and little else", async () => {
    const fs = await drive({});
    expect(await fs.stat("/")).toMatchObject({ mode: DIRECTORY, size: 4096, mtimeMs: 0 });
    expect(await failure(fs.stat("/f"))).toBe("EPERM");
    expect(await failure(fs.readdir("/"))).toBe("ENOSYS");
    expect(await failure(fs.chmod("/", 0o700))).toBe("ENOSYS");
    expect(await fs.statfs()).toMatchObject({ bsize: 512 });
  });

  test("a stat's missing fields get fuse-native's defaults, and its ino is ignored", async () => {
    const fs = await drive(oneFile({}, { size: 2n ** 40n, nlink: 0, ino: 77, atime: new Date(5) }));
    const stat = await fs.stat("/f");
    expect(stat).toMatchObject({ size: 2 ** 40, nlink: 1, uid: 0, blocks: 2 ** 31, atimeMs: 5 });
    expect(stat.ino).not.toBe(77);
    expect(Date.now() - stat.mtimeMs).toBeLessThan(60_000);
  });

  test("listings, xattrs and usage", async () => {
    const fs = await drive(
      oneFile({
        readdir: (_path, cb) => cb(null, ["d", ".", "f", ".."], [{ mode: DIRECTORY }, {}, { mode: FILE }, {}]),
        getxattr: (_path, name, _position, cb) => cb(0, name === "user.a" ? Buffer.from("v") : null),
        listxattr: (_path, cb) => cb(0, ["user.a"]),
        statfs: (_path, cb) => cb(0, { bsize: 1024, blocks: 2 ** 40 }),
      }),
    );
    const entries = await fs.readdir("/", { withFileTypes: true });
    expect(entries.map((entry) => `${entry.name} ${entry.isDirectory()}`)).toEqual(["d true", "f false"]);
    expect(String(await fs.getxattr("/f", "user.a"))).toBe("v");
    expect(await failure(fs.getxattr("/f", "user.b"))).toBe("ENODATA");
    expect(await fs.listxattr("/f")).toEqual(["user.a"]);
    expect(await fs.statfs()).toMatchObject({ bsize: 1024, blocks: 2 ** 40 });
  });

  test("a read's count is its code, so cb(0, n) is the end of the file", async () => {
    const fs = await drive(oneFile({ read: (_path, _fd, buffer, _length, _at, cb) => cb(0, buffer.write("data")) }));
    expect(await fs.readFile("/f", "utf8")).toBe("");
  });

  test("fgetattr describes a new file", async () => {
    const { ops } = recording(["create"]);
    ops.fgetattr = vi.fn((_path, _fd, cb) => cb(0, { mode: FILE }));
    await (await drive(ops)).open("/n", "wx");
    expect(ops.fgetattr).toHaveBeenCalledWith("/n", 7, expect.any(Function));
  });

  test("ENOSYS from open, flush, fsync or access is success", async () => {
    const refuse = vi.fn((...args) => args.at(-1)(Fuse.ENOSYS));
    const fs = await drive(oneFile({ open: refuse, flush: refuse, fsync: refuse, access: refuse }));
    await onOpen((file) => file.sync())(fs);
    await fs.access("/f", 4);
    expect(refuse).toHaveBeenCalledTimes(4);
  });

  test("a rename with flags is refused", async () => {
    const fs = await drive(recording(["rename"]).ops);
    expect(await failure(fs.rename("/f", "/g", { noReplace: true }))).toBe("EINVAL");
  });

  test("a callback made at once is answered with no promise", () => {
    const fs = filesystemFor(new Program(pathOnly().ops, 1000), { autoCache: true, allowRoot: true, remember: 1 });
    const caller = { uid: 0 };
    const { entry, handle } = fs.create({ parent: 1, name: "f", mode: FILE, flags: 2, caller });
    const file = { inode: entry.inode, handle, offset: 0, caller };
    expect(fs.write({ ...file, data: Buffer.from("abc") })).toBe(3);
    expect(String(fs.read({ ...file, size: 9 }))).toBe("abc");
    expect(fs.open({ ...file, flags: 0 })).toHaveProperty("handle");
    expect(fs.unlink({ parent: 1, name: "f", caller })).toBeUndefined();
    expect(fs.release(file)).toBeUndefined();
  });
});

describe("faulty operations", () => {
  const boom = () => {
    throw new Error("boom");
  };
  test.each([
    ["throws", boom, "EIO", "boom"],
    ["rejects", async () => boom(), "EIO", "boom"],
    ["gives a string as its code", (cb) => setImmediate(cb, "no"), "EIO", "negative errno"],
    ["reads too much", (cb) => cb(2 ** 30), "EIO", "at most"],
    ["calls back twice", (cb) => [cb(Fuse.EACCES), cb(0)], "EACCES", "called back after"],
    ["throws after calling back", (cb) => [cb(Fuse.EACCES), boom()], "EACCES", "boom"],
    ["gives a Node error", (cb) => cb(Object.assign(new Error(), { code: "ENOSPC" })), "ENOSPC", ""],
    ["never calls back", () => {}, "ETIMEDOUT", ""],
  ])("one that %s fails only its request", async (_title, read, code, report) => {
    const reports = captureReports();
    const fs = await drive(oneFile({ read: (...args) => read(args.at(-1)) }), { timeout: 30 });
    const error = await fs.readFile("/f").catch((error) => error);
    expect(error.code).toBe(code);
    expect(code === "EIO" ? error.cause.message : reports()).toEqual(report ? expect.stringContaining(report) : "");
    expect((await fs.stat("/f")).size).toBe(4);
  });

  test.each([
    ["releasedir", "/", Fuse.EPERM, "fulfilled"],
    ["release", "/f", Fuse.ENOSYS, "fulfilled"],
    ["release", "/f", Fuse.EIO, "rejected"],
  ])("an errno from %s of %s is reported only if data may be lost: %d", async (name, path, code, status) => {
    const release = vi.fn((_path, _fd, cb) => cb(code));
    const fs = await connect(filesystemFor(new Program(oneFile({ [name]: release }), 0), {}));
    await (await fs.open(path, "r")).close();
    expect(await Promise.allSettled([fs.close()])).toMatchObject([{ status }]);
    expect(release).toHaveBeenCalledOnce();
  });

  test("timeouts go by operation", async () => {
    const slow = (...args) => setTimeout(args.at(-1), 40, 0);
    const fs = await drive(oneFile({ access: slow, chown: slow, truncate: slow }), {
      timeout: { default: 5, chown: false, truncate: 5000 },
    });
    const results = await Promise.all([fs.access("/f", 4), fs.chown("/f", 1, 1), fs.truncate("/f", 0)].map(failure));
    expect(results).toEqual(["ETIMEDOUT", "succeeded", "succeeded"]);
  });

  test("a write that timed out keeps its own data", async () => {
    const buffers = [];
    const write = (_path, _fd, buffer, length, _at, cb) => buffers.push(buffer) > 1 && cb(length);
    const file = await (await drive(oneFile({ write }), { timeout: 5 })).open("/f", "r+");
    expect(await failure(file.write("late", 0))).toBe("ETIMEDOUT");
    await sleep(1);
    await file.write("next", 0);
    expect(buffers.map((buffer) => String(Buffer.from(buffer.buffer)))).toEqual(["late", "next"]);
  });
});

describe.each([
  ["at once", undefined],
  ["later", setImmediate],
])("open files of a path-only program that answers %s", (_title, reply) => {
  async function withOpenFile(change = () => {}) {
    const { ops, nodes } = pathOnly(reply);
    change(ops);
    const fs = await drive(ops);
    await fs.mkdir("/d");
    await fs.writeFile("/d/f", "old");
    return { fs, file: await fs.open("/d/f", "r+"), paths: () => [...nodes.keys()].sort() };
  }

  test("survive an unlink, and the renaming and removal of their directory", async () => {
    const { fs, file, paths } = await withOpenFile();
    const second = await fs.open("/d/f");
    await fs.unlink("/d/f");
    expect(await fs.readdir("/d")).toEqual([]);
    await Promise.all([fs.rename("/d", "/e"), file.write("er", 3)]);
    await Promise.all([fs.rmdir("/e"), file.write("!", 5)]);
    expect(await file.stat()).toMatchObject({ nlink: 0, size: 6 });
    await file.truncate(5);
    await file.close();
    expect(await second.readFile("utf8")).toBe("older");
    await second.close();
    expect(paths()).toEqual(["/"]);
  });

  test("survive being replaced", async () => {
    const { fs, file, paths } = await withOpenFile();
    await fs.writeFile("/g", "new");
    await fs.rename("/g", "/d/f");
    expect([await file.readFile("utf8"), await fs.readFile("/d/f", "utf8")]).toEqual(["old", "new"]);
    await file.close();
    expect(paths()).toEqual(["/", "/d", "/d/f"]);
  });

  test("keep their name if the replacing fails", async () => {
    const { fs, file, paths } = await withOpenFile((ops) => {
      const { rename } = ops;
      ops.rename = (from, to, cb) => (from === "/g" ? cb(Fuse.EACCES) : rename(from, to, cb));
    });
    await fs.writeFile("/g", "new");
    expect(await failure(fs.rename("/g", "/d/f"))).toBe("EACCES");
    await file.close();
    expect(paths()).toEqual(["/", "/d", "/d/f", "/g"]);
  });

  test("with no rename, are unlinked at once and never reach their successor", async () => {
    const { fs, file } = await withOpenFile((ops) => delete ops.rename);
    await fs.unlink("/d/f");
    await fs.writeFile("/d/f", "new");
    expect(await failure(file.write("bad", 0))).toBe("ENOENT");
    await file.close();
    expect(await fs.readFile("/d/f", "utf8")).toBe("new");
  });
});

describe("options", () => {
  test.each([
    [
      { uid: 0, gid: 6 },
      { uid: 0, gid: 6, mode: FILE },
    ],
    [{ umask: 0o027 }, { uid: 3, gid: 4, mode: 0o100750 }],
    [{ umask: "077" }, { mode: 0o100700 }],
  ])("%o changes what stat shows", async (options, shown) => {
    expect(await (await drive(oneFile({}, { uid: 3, gid: 4 }), options)).stat("/f")).toMatchObject(shown);
  });

  test("allowRoot keeps other users out", async () => {
    const fs = await drive(oneFile({}), { allowRoot: true });
    expect(await failure(fs.with({ uid: 0 }).open("/f"))).toBe("succeeded");
    expect(await failure(fs.with({ uid: 54321 }).open("/f"))).toBe("EACCES");
  });

  test.each([
    [{}, 0, false],
    [{ noforget: true }, 0, true],
    [{ remember: 60 }, 0, true],
    [{ remember: 0.001 }, 20, false],
  ])("%o, %i ms after the kernel forgot: a renamed file's number is kept: %s", async (options, wait, kept) => {
    const fs = await drive(pathOnly().ops, options);
    await fs.writeFile("/old", "");
    await fs.rename("/old", "/f");
    const { ino } = await fs.stat("/f");
    await fs.dropCaches();
    await sleep(wait);
    expect((await fs.stat("/f")).ino === ino).toBe(kept);
  });
});
