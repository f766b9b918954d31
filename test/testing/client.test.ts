import { once } from "node:events";
import { expect, onTestFinished, test, vi } from "vitest";
import { OpenFlag } from "../../protocol/call-flags.ts";
import { Errno } from "../../protocol/errno.ts";
import { memory } from "../../src/backends/memory/index.ts";
import { errno } from "../../src/filesystem/errors.ts";
import { conformance, connect } from "../../src/testing/index.ts";
import { BUILD, succeed } from "../support/processes.ts";

/** A client of `memory` with some handlers replaced, and the requests that each handler got. */
async function setUp(replace = () => ({}), options = {}) {
  const inner = memory({ mode: 0o777 });
  const calls = [];
  const handlers = Object.entries({ open() {}, release() {}, ...inner, ...replace(inner) }).filter(
    ([, run]) => typeof run === "function",
  );
  const logged = (name, run) => (request) => {
    calls.push({ ...request, method: name });
    return run(request);
  };
  const client = await connect(Object.fromEntries(handlers.map(([name, run]) => [name, logged(name, run)])), options);
  onTestFinished(() => client.close());
  const seen = (...methods) => calls.filter(({ method }) => methods.includes(method));
  return { client, seen, order: (...methods) => seen(...methods).map(({ method }) => method) };
}

const failure = (promise) => promise.then(expect.unreachable, (error) => error);
const codeOf = async (promise) => (await failure(promise)).code;

test("errors have the code, call and paths of Node's", async () => {
  const { client } = await setUp();
  const error = await failure(client.rename("/a", "/b\n"));
  expect(error).toMatchObject({ code: "ENOENT", errno: -2, syscall: "rename", path: "/a", dest: "/b\n" });
  expect(error.message).toBe('ENOENT: no such file or directory, rename "/a" -> "/b\\n"');
  expect(error.stack.split("\n")[0]).toBe(`Error: ${error.message}`);
});

test("paths cross symlinks and dots, and stay under the root", async () => {
  const { client } = await setUp();
  await client.mkdir("a/b", { recursive: true });
  await client.symlink("/a/b", "absolute");
  await client.symlink("../made", "a/b/dangling");
  await client.symlink("loop", "loop");
  await client.writeFile("../absolute/./dangling", "through");
  expect(await client.readFile("absolute/../made", "utf8")).toBe("through");
  expect((await client.lstat("absolute")).isSymbolicLink()).toBe(true);
  expect(await codeOf(client.stat("loop"))).toBe("ELOOP");
  expect(await codeOf(client.open("absolute", OpenFlag.O_NOFOLLOW))).toBe("ELOOP");
});

test("what the kernel refuses by itself never reaches the filesystem", async () => {
  const { client, seen } = await setUp();
  await client.mkdir("d");
  await client.writeFile("f", "");
  const refused = [
    ["EISDIR", () => client.unlink("d")],
    ["ENOTDIR", () => client.rmdir("f")],
    ["ENOTDIR", () => client.stat("f/")],
    ["EINVAL", () => client.rename("d", "d/inside")],
    ["EISDIR", () => client.rename("f", "d")],
    ["ENOTDIR", () => client.rename("d", "f")],
    ["EEXIST", () => client.rename("f", "d", { noReplace: true })],
    ["EPERM", () => client.link("d", "e")],
    ["EEXIST", () => client.symlink("x", "f")],
    ["EEXIST", () => client.open("f", "wx")],
    ["EISDIR", () => client.writeFile("d", "")],
    ["EINVAL", () => client.readlink("f")],
    ["EBADF", () => client.writeFile("f", "x", { flag: "r" })],
  ];
  for (const [code, call] of refused) expect(await codeOf(call()), `${call}`).toBe(code);
  expect(seen("unlink", "rmdir", "rename", "link", "symlink", "readlink", "write")).toEqual([]);
});

test("a chosen user reaches handlers, and is held to modes unless that is turned off", async () => {
  for (const defaultPermissions of [true, false]) {
    const { client } = await setUp(undefined, { uid: 1000, gid: 100, defaultPermissions });
    await client.writeFile("secret", "s", { mode: 0o600 });
    expect(await client.stat("secret")).toMatchObject({ uid: 1000, gid: 100 });
    const other = client.with({ uid: 1001 });
    const calls = [other.readFile("secret"), other.truncate("secret"), other.chmod("secret", 0o600)];
    const codes = (await Promise.allSettled(calls)).map(({ reason }) => reason?.code);
    expect(codes).toEqual(defaultPermissions ? ["EACCES", "EACCES", "EPERM"] : [undefined, undefined, undefined]);
  }
});

test("ENOSYS falls back as in the kernel, and is remembered", async () => {
  const create = () => Promise.reject(errno("ENOSYS"));
  const { client, order } = await setUp(() => ({ create, link: undefined, getxattr: undefined, rename: undefined }));
  await client.writeFile("a", "");
  await client.writeFile("b", "");
  expect(order("create", "mknod", "open")).toEqual(["create", "mknod", "open", "mknod", "open"]);
  expect(await codeOf(client.link("a", "c"))).toBe("EPERM");
  expect(await codeOf(client.getxattr("a", "user.a"))).toBe("EOPNOTSUPP");
  expect(await codeOf(client.rename("a", "b", { exchange: true }))).toBe("EINVAL");
});

test("O_TRUNC is a setattr, and a failed flush still releases", async () => {
  const { client, seen, order } = await setUp(() => ({ flush: () => Promise.reject(errno("ENOSPC")) }));
  await client.mknod("f", 0o644);
  expect(await codeOf(client.writeFile("f", "x"))).toBe("ENOSPC");
  const steps = ["open", "setattr", "write", "flush", "release"];
  expect(order(...steps)).toEqual(steps);
  expect(seen("open")[0].flags).toBe(OpenFlag.O_WRONLY);
  expect(seen("setattr")[0].size).toBe(0);
});

test.each([
  [false, "ab"],
  [true, "abcdef"],
])("with directIo %s, a file of size 2 reads as %s", async (directIo, expected) => {
  const read = ({ offset, size }) => Buffer.from("abcdef").subarray(offset, offset + size);
  const { client } = await setUp(() => ({ read, open: () => ({ directIo }) }));
  await client.writeFile("f", "..");
  expect(await client.readFile("f", "utf8")).toBe(expected);
});

test("large and short writes are carried on", async () => {
  const short = (inner) => ({ write: (request) => inner.write({ ...request, data: request.data.subarray(0, 3000) }) });
  const { client, seen } = await setUp(short, { maxWrite: 4096 });
  const text = "0123456".repeat(1000);
  await client.writeFile("f", text);
  expect(seen("write").map(({ data }) => data.length)).toEqual([4096, 4000, 1000]);
  expect(await client.readFile("f", "utf8")).toBe(text);
});

test("an inode is forgotten once it has no name and is closed, or caches are dropped", async () => {
  const { client, seen } = await setUp();
  await client.mkdir("d");
  const file = await client.open("d/f", "w");
  await client.unlink("d/f");
  await client.dropCaches();
  expect(seen("forget")).toEqual([]);
  await file.close();
  expect(seen("forget")).toHaveLength(1);
  await client.dropCaches();
  expect(client.stats()).toMatchObject({ inodes: 1, handles: 0 });
});

test.each([true, false])("a listing takes many pages, and its lookups are given back (plus: %s)", async (plus) => {
  const { client } = await setUp();
  const names = Array.from({ length: 60 }, (_, index) => `${index}`.padEnd(200, "x"));
  for (const name of names) await client.mkdir(name);
  await client.dropCaches();
  expect(await client.readdir("/", { plus })).toEqual(names);
  expect(client.stats().operations[plus ? "READDIRPLUS" : "READDIR"].count).toBeGreaterThan(3);
  expect(client.stats().inodes).toBe(plus ? 61 : 1);
  await client.dropCaches();
  expect(client.stats().inodes).toBe(1);
});

test("calls that race to create a name take turns", async () => {
  const { client, seen } = await setUp();
  await Promise.all(["a", "b", "c"].map((text) => client.appendFile("f", text)));
  expect(seen("create")).toHaveLength(1);
  expect([...(await client.readFile("f", "utf8"))].sort()).toEqual(["a", "b", "c"]);
});

test("times keep nanoseconds, also before 1970", async () => {
  const { client } = await setUp();
  await client.utimes("/", -1_500_000_001n, 2.5);
  expect(await client.stat("/")).toMatchObject({ atimeNs: -1_500_000_001n, mtime: new Date(2500) });
});

test("aborting interrupts the handler, and the file is still released", async () => {
  const controller = new AbortController();
  async function read({ caller: { signal } }) {
    setImmediate(() => controller.abort());
    await once(signal, "abort");
    throw signal.reason;
  }
  const { client } = await setUp(() => ({ read }));
  await client.writeFile("f", "x");
  expect(await codeOf(client.readFile("f", { signal: controller.signal }))).toBe("EINTR");
  expect(client.stats().handles).toBe(0);
});

test("a timeout names the operation, and a late answer is undone", async () => {
  let answer = () => {};
  const open = () => new Promise((resolve) => (answer = resolve));
  const { client, seen } = await setUp(() => ({ open }), { timeout: 0.05 });
  await client.writeFile("f", "");
  await expect(client.readFile("f")).rejects.toThrow(
    'ETIMEDOUT: the handler of OPEN did not settle in 0.05 s, open "f"',
  );
  answer({ handle: "late" });
  await vi.waitFor(() => expect(seen("release").at(-1).handle).toBe("late"));
});

test("a direct read that never ends is stopped", async () => {
  const { client } = await setUp(() => ({ read: () => Buffer.from("x"), open: () => ({ directIo: true }) }), {
    timeout: 0.05,
  });
  await client.writeFile("f", "");
  await expect(client.readFile("f")).rejects.toThrow("read must return no bytes at the end");
});

test("each EIO has its own cause", async () => {
  const { client } = await setUp(() => ({ mkdir: ({ name }) => Promise.reject(new Error(name)), symlink: () => 5 }));
  const errors = await Promise.all(["a", "b"].map((name) => failure(client.mkdir(name))));
  expect(errors.map(({ code, cause }) => `${code} ${cause.message}`)).toEqual(["EIO a", "EIO b"]);
  expect((await failure(client.symlink("a", "b"))).cause).toBeInstanceOf(TypeError);
});

test("closing releases and reports what was left open", async () => {
  const { client, order } = await setUp(() => ({ destroy() {} }));
  await client.open("left", "w");
  expect(await client.close()).toEqual({ leftOpen: ["left"] });
  expect(order("release", "destroy")).toEqual(["release", "destroy"]);
  expect(await codeOf(client.stat("/"))).toBe("ENOTCONN");
});

test("await using closes files and the client", async () => {
  const [release, destroy] = [vi.fn(), vi.fn()];
  {
    await using client = await connect({ ...memory(), release, destroy });
    {
      await using _file = await client.open("f", "w");
    }
    expect(release).toHaveBeenCalledOnce();
  }
  expect(destroy).toHaveBeenCalledOnce();
});

test("connecting fails with what init threw, or names a bad option", async () => {
  await expect(connect({ init: () => Promise.reject(new Error("no server")) })).rejects.toThrow("no server");
  await expect(connect({}, { timeout: 0 })).rejects.toThrow("timeout must be");
  await expect(connect({}, { readOnly: true })).rejects.toThrow('Unknown connect option "readOnly"');
  await expect(connect({}, { uid: "1000" })).rejects.toMatchObject({ name: "OptionError" });
  const { client } = await setUp();
  expect(() => client.with({ user: 1000 })).toThrow('option "user"');
  expect(() => conformance(memory, { writeableFile: "/f" })).toThrow('option "writeableFile"');
});

test("request sends any message", async () => {
  const { client } = await setUp();
  expect((await client.request({ operation: "STATX", nodeid: 1 })).body.stat.mode).toBe(0o40777);
  expect((await client.request({ operation: "GETATTR", nodeid: 99 })).errno).toBe(Errno.ESTALE);
  expect(await client.request({ operation: "BATCH_FORGET" })).toBeUndefined();
});

test("it runs with native addons forbidden, under node:test", async () => {
  const program = `
    import { test } from "node:test";
    const { conformance } = await import(process.argv[1]);
    const { memory } = await import(process.argv[2]);
    for (const { name, run } of conformance(memory)) if (/appends|own count/.test(name)) test(name, run);`;
  const modules = ["testing/index.js", "index.js"].map((name) => `${BUILD}/dist/src/${name}`);
  const flags = ["--no-addons", "--test-reporter=tap", "--input-type=module"];
  const output = await succeed(process.execPath, [...flags, "-e", program, ...modules]);
  expect(output).toMatch(/# SKIP no countOpen was given.*# pass 1\n# fail 0/s);
});
