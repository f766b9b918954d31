import { describe, expect, test } from "vitest";
import { Opcode } from "../../protocol/index.ts";
import { connect, connectAndOpen, DIRECTORY, FILE, Kernel, turn } from "../support/loopback-kernel.ts";

const bytes = (text) => Buffer.from(text);
const file = { inode: 2, handle: "file" };
const directory = { inode: 1, handle: "directory" };
const attributes = {
  mode: FILE,
  size: 1025,
  nlink: 3,
  uid: 5,
  gid: 6,
  blksize: 512,
  atime: 1500,
  mtime: 2_000_000_007n,
  ctime: new Date(3001),
  attrTimeout: 2.5,
};
const attr = {
  ino: 2n,
  size: 1025n,
  blocks: 3n,
  mode: FILE,
  nlink: 3,
  uid: 5,
  gid: 6,
  rdev: 0,
  blksize: 512,
  atime: 1n,
  atimensec: 500_000_000,
  mtime: 2n,
  mtimensec: 7,
  ctime: 3n,
  ctimensec: 1_000_000,
};
const attrOut = { body: { attr_valid: 2n, attr_valid_nsec: 500_000_000, attr } };
const entry = (mode) => ({ inode: 9, generation: 4, mode, entryTimeout: 7 });
const entryOut = (mode) => ({
  body: { nodeid: 9n, generation: 4n, entry_valid: 7n, attr_valid: 1n, attr: { ino: 9n, mode, nlink: 1 } },
});
const lk = { fh: 1, owner: 2n ** 64n - 3n, lk: { start: 10, end: 2n ** 63n - 1n, type: 1, pid: 77 } };
const lock = { ...file, type: "write", start: 10, end: Infinity, pid: 77, owner: 2n ** 64n - 3n };
const renamed = {
  parent: 1,
  name: "a",
  newParent: 2,
  newName: "b",
  noReplace: false,
  exchange: false,
  whiteout: false,
};
const copyIn = { body: { fh_in: 1, off_in: 3, nodeid_out: 2, fh_out: 1, off_out: 4, len: 2 ** 33 } };
const copied = { ...file, offset: 3, targetInode: 2, targetHandle: "file", targetOffset: 4 };

// Operation, inode, request, method, what it receives, what it returns, the reply, and the status without the method.
const cases = [
  [
    "LOOKUP",
    1,
    { name: "\ufeff\udcfe" },
    "lookup",
    { parent: 1, name: "\ufeff\udcfe" },
    entry(FILE),
    entryOut(FILE),
    "ENOSYS",
  ],
  ["GETATTR", 2, { body: { getattr_flags: 1, fh: 1 } }, "getattr", file, attributes, attrOut, "ENOSYS"],
  [
    "STATX",
    2,
    {},
    "statx",
    { inode: 2 },
    { ...attributes, rdev: 0x12300845, birthtime: 4002 },
    {
      body: {
        attr_valid: 2n,
        stat: {
          mask: 0xfff,
          mode: FILE,
          size: 1025n,
          rdev_major: 8,
          rdev_minor: 0x12345,
          btime: { tv_sec: 4n, tv_nsec: 2_000_000 },
          mtime: { tv_sec: 2n, tv_nsec: 7 },
        },
      },
    },
    "ENOSYS",
  ],
  [
    "SETATTR",
    2,
    {
      body: {
        valid: 0x47f,
        fh: 1,
        mode: 0o100600,
        uid: 7,
        gid: 8,
        size: 9,
        atime: 1,
        atimensec: 2,
        mtime: 3,
        mtimensec: 4,
        ctime: 5,
        ctimensec: 6,
      },
    },
    "setattr",
    {
      ...file,
      mode: 0o600,
      uid: 7,
      gid: 8,
      size: 9,
      atime: 1_000_000_002n,
      mtime: 3_000_000_004n,
      ctime: 5_000_000_006n,
      atimeIsNow: false,
      mtimeIsNow: false,
    },
    attributes,
    attrOut,
    "ENOSYS",
  ],
  ["ACCESS", 2, { body: { mask: 6 } }, "access", { inode: 2, mask: 6 }, undefined, {}, "ENOSYS"],
  ["READLINK", 2, {}, "readlink", { inode: 2 }, "../\udcff", { target: "../\udcff" }, "ENOSYS"],
  [
    "MKNOD",
    1,
    { name: "n", body: { mode: 0o020600, rdev: 0x103 } },
    "mknod",
    { parent: 1, name: "n", mode: 0o020600, rdev: 0x103, umask: 0 },
    entry(0o020600),
    entryOut(0o020600),
    "ENOSYS",
  ],
  [
    "MKDIR",
    1,
    { name: "n", body: { mode: 0o755, umask: 0o22 } },
    "mkdir",
    { parent: 1, name: "n", mode: DIRECTORY, umask: 0o22 },
    entry(DIRECTORY),
    entryOut(DIRECTORY),
    "ENOSYS",
  ],
  [
    "SYMLINK",
    1,
    { name: "n", target: "/\udc80" },
    "symlink",
    { parent: 1, name: "n", target: "/\udc80" },
    entry(0o120777),
    entryOut(0o120777),
    "ENOSYS",
  ],
  [
    "LINK",
    1,
    { name: "n", body: { oldnodeid: 2 } },
    "link",
    { inode: 2, parent: 1, name: "n" },
    entry(FILE),
    entryOut(FILE),
    "ENOSYS",
  ],
  ["UNLINK", 1, { name: "n" }, "unlink", { parent: 1, name: "n" }, undefined, {}, "ENOSYS"],
  ["RMDIR", 1, { name: "n" }, "rmdir", { parent: 1, name: "n" }, undefined, {}, "ENOSYS"],
  ["RENAME", 1, { name: "a", newname: "b", body: { newdir: 2 } }, "rename", renamed, undefined, {}, "ENOSYS"],
  [
    "RENAME2",
    1,
    { name: "a", newname: "b", body: { newdir: 2, flags: 5 } },
    "rename",
    { ...renamed, noReplace: true, whiteout: true },
    undefined,
    {},
    "ENOSYS",
  ],
  [
    "RENAME2",
    1,
    { name: "a", newname: "b", body: { newdir: 2, flags: 2 } },
    "rename",
    { ...renamed, exchange: true },
    undefined,
    {},
    "ENOSYS",
  ],
  [
    "OPEN",
    2,
    { body: { flags: 0o2001 } },
    "open",
    { inode: 2, flags: 0o2001 },
    { directIo: true, keepCache: true, nonSeekable: true, parallelWrites: true },
    { body: { fh: 3n, open_flags: 0x47 } },
    "ok",
  ],
  [
    "CREATE",
    1,
    { name: "n", body: { flags: 0o101, mode: FILE } },
    "create",
    { parent: 1, name: "n", flags: 0o101, mode: FILE, umask: 0 },
    { entry: entry(FILE), directIo: true },
    { ...entryOut(FILE), open: { fh: 3n, open_flags: 1 } },
    "ENOSYS",
  ],
  [
    "TMPFILE",
    1,
    { name: "/", body: { flags: 2, mode: FILE } },
    "tmpfile",
    { parent: 1, flags: 2, mode: FILE, umask: 0 },
    { entry: entry(FILE) },
    { ...entryOut(FILE), open: { fh: 3n, open_flags: 0 } },
    "ENOSYS",
  ],
  [
    "READ",
    2,
    { body: { fh: 1, offset: 5, size: 10 } },
    "read",
    { ...file, offset: 5, size: 10, allocate: expect.any(Function) },
    [bytes("ab"), bytes("c")],
    { data: bytes("abc") },
    "ENOSYS",
  ],
  [
    "WRITE",
    2,
    { body: { fh: 1, offset: 5, flags: 0o1 }, data: bytes("abc") },
    "write",
    { ...file, offset: 5, data: bytes("abc"), append: false },
    2,
    { body: { size: 2 } },
    "ENOSYS",
  ],
  ["FLUSH", 2, { body: { fh: 1 } }, "flush", file, undefined, {}, "ENOSYS"],
  ["RELEASE", 2, { body: { fh: 1 } }, "release", file, undefined, {}, "ok"],
  ["FSYNC", 2, { body: { fh: 1, fsync_flags: 1 } }, "fsync", { ...file, dataOnly: true }, undefined, {}, "ENOSYS"],
  [
    "FALLOCATE",
    2,
    { body: { fh: 1, offset: 1, length: 2, mode: 3 } },
    "fallocate",
    { ...file, offset: 1, length: 2, keepSize: true, punchHole: true, zeroRange: false },
    undefined,
    {},
    "ENOSYS",
  ],
  [
    "LSEEK",
    2,
    { body: { fh: 1, offset: 1, whence: 4 } },
    "lseek",
    { ...file, offset: 1, find: "hole" },
    2 ** 40,
    { body: { offset: 2n ** 40n } },
    "ENOSYS",
  ],
  [
    "COPY_FILE_RANGE",
    2,
    copyIn,
    "copyFileRange",
    { ...copied, length: 0xfffff000 },
    6,
    { body: { size: 6 } },
    "ENOSYS",
  ],
  [
    "COPY_FILE_RANGE_64",
    2,
    copyIn,
    "copyFileRange",
    { ...copied, length: 2 ** 33 },
    2 ** 33,
    { body: { bytes_copied: 2n ** 33n } },
    "ENOSYS",
  ],
  [
    "OPENDIR",
    1,
    { body: { flags: 0o4000 } },
    "opendir",
    { inode: 1, flags: 0o4000 },
    { keepCache: true },
    { body: { fh: 3n, open_flags: 10 } },
    "ok",
  ],
  [
    "READDIR",
    1,
    { body: { fh: 2, size: 4096 } },
    "readdir",
    directory,
    ["\udcfe", { name: "b", mode: FILE, ino: 2n ** 60n + 1n }],
    {
      entries: [
        { name: ".", ino: 1n, off: 1n, type: 4 },
        { name: "..", off: 2n },
        { name: "\udcfe", type: 0, ino: 0xffffffffn },
        { name: "b", type: 8, ino: 2n ** 60n + 1n, off: 4n },
      ],
    },
    "ENOSYS",
  ],
  [
    "READDIRPLUS",
    1,
    { body: { fh: 2, size: 4096 } },
    "readdirplus",
    { ...directory, entries: [{ name: "a" }] },
    [entry(FILE)],
    {
      entries: [
        { name: ".", entry_out: { nodeid: 0n } },
        { name: "..", entry_out: { nodeid: 0n } },
        { name: "a", type: 8, ino: 9n, entry_out: entryOut(FILE).body },
      ],
    },
    "ENOSYS",
  ],
  ["FSYNCDIR", 1, { body: { fh: 2 } }, "fsyncdir", { ...directory, dataOnly: false }, undefined, {}, "ENOSYS"],
  ["RELEASEDIR", 1, { body: { fh: 2 } }, "releasedir", directory, undefined, {}, "ok"],
  [
    "GETXATTR",
    2,
    { name: "user.\udcff", body: { size: 9 } },
    "getxattr",
    { inode: 2, name: "user.\udcff" },
    bytes("red"),
    { data: bytes("red") },
    "ENOSYS",
  ],
  [
    "GETXATTR",
    2,
    { name: "user.a", body: { size: 0 } },
    "getxattr",
    { inode: 2, name: "user.a" },
    bytes("red"),
    { body: { size: 3 } },
    "ENOSYS",
  ],
  [
    "GETXATTR",
    2,
    { name: "user.a", body: { size: 2 } },
    "getxattr",
    { inode: 2, name: "user.a" },
    bytes("red"),
    { errno: 34 },
    "ENOSYS",
  ],
  [
    "GETXATTR",
    2,
    { name: "user.a", body: { size: 2 } },
    "getxattr",
    { inode: 2, name: "user.a" },
    undefined,
    { errno: 61 },
    "ENOSYS",
  ],
  [
    "LISTXATTR",
    2,
    { body: { size: 99 } },
    "listxattr",
    { inode: 2 },
    new Set(["user.a", "user.\udcff"]),
    { names: ["user.a", "user.\udcff"] },
    "ENOSYS",
  ],
  [
    "SETXATTR",
    2,
    { name: "user.a", body: { flags: 1 }, data: bytes("v") },
    "setxattr",
    { inode: 2, name: "user.a", value: bytes("v"), mustCreate: true, mustReplace: false },
    undefined,
    {},
    "ENOSYS",
  ],
  ["REMOVEXATTR", 2, { name: "user.a" }, "removexattr", { inode: 2, name: "user.a" }, undefined, {}, "ENOSYS"],
  [
    "GETLK",
    2,
    { body: lk },
    "getlk",
    lock,
    { type: "read", start: 1, end: Infinity, pid: 8 },
    { body: { lk: { type: 0, start: 1n, end: 2n ** 63n - 1n, pid: 8 } } },
    "ENOSYS",
  ],
  ["GETLK", 2, { body: lk }, "getlk", lock, undefined, { body: { lk: { type: 2 } } }, "ENOSYS"],
  ["SETLK", 2, { body: lk }, "setlk", { ...lock, wait: false }, undefined, {}, "ENOSYS"],
  ["SETLKW", 2, { body: lk }, "setlk", { ...lock, wait: true }, undefined, {}, "ENOSYS"],
  [
    "SETLKW",
    2,
    { body: { ...lk, lk_flags: 1 } },
    "flock",
    { ...file, type: "write", owner: lock.owner, wait: true },
    undefined,
    {},
    "ENOSYS",
  ],
  [
    "POLL",
    2,
    { body: { fh: 1, kh: 11, flags: 1, events: 5 } },
    "poll",
    { ...file, events: 5, pollHandle: 11n },
    4,
    { body: { revents: 4 } },
    "ENOSYS",
  ],
  [
    "IOCTL",
    2,
    { body: { fh: 1, cmd: 0xc0026601, arg: 2n ** 63n, in_size: 2, out_size: 2 }, data: bytes("in") },
    "ioctl",
    { ...file, command: 0xc0026601, argument: 2n ** 63n, input: bytes("in"), outputSize: 2 },
    { result: 3, output: bytes("ou") },
    { body: { result: 3, flags: 0 }, data: bytes("ou") },
    "ENOTTY",
  ],
  [
    "STATFS",
    1,
    {},
    "statfs",
    { inode: 1 },
    { bsize: 512, blocks: 2n ** 60n + 1n, bfree: 2 ** 32 + 1, files: 3, ffree: 2 },
    {
      body: {
        st: {
          bsize: 512,
          frsize: 512,
          blocks: 2n ** 60n + 1n,
          bfree: 4294967297n,
          bavail: 4294967297n,
          files: 3n,
          ffree: 2n,
          namelen: 255,
        },
      },
    },
    "ok",
  ],
  ["SYNCFS", 1, {}, "syncfs", {}, undefined, {}, "ok"],
  [
    "BMAP",
    2,
    { body: { block: 3, blocksize: 512 } },
    "bmap",
    { inode: 2, block: 3, blockSize: 512 },
    8,
    { body: { block: 8n } },
    "ENOSYS",
  ],
];

describe.each(cases)("%s (%#)", (operation, inode, parts, method, fields, result, reply, withoutMethod) => {
  /** Sends the request, with `handler` as the method once the files are open. */
  function send(handler) {
    let current = { lookup: () => ({ inode: 2, mode: FILE }) }[method] ?? (() => {});
    const kernel = connectAndOpen({ renameFlags: true, readdir: () => ["a"], [method]: (request) => current(request) });
    current = handler;
    return { kernel, exchange: kernel.send(operation, inode, parts) };
  }

  test(`reaches ${method}, and is answered within the call`, () => {
    const seen = [];
    const { kernel, exchange } = send(({ caller: { uid, gid, pid }, ...rest }) => {
      seen.push(rest, [uid, gid, pid]);
      return result;
    });
    expect(seen).toEqual([fields, [1000, 100, 42]]);
    expect(exchange.reply).toMatchObject(reply);
    expect(exchange.reply.errno).toBe(reply.errno);
    expect(kernel.reports).toEqual([]);
  });

  test("is answered alike from a promise", async () => {
    const { kernel, exchange } = send(async () => result);
    expect(exchange.status).toBe("waiting");
    await turn();
    expect(exchange.reply).toMatchObject(reply);
    expect(exchange.reply.errno).toBe(reply.errno);
    expect(kernel.stats().pending).toBe(0);
  });

  test("reports a throw once", () => {
    const error = new Error("broken");
    const { kernel, exchange } = send(() => {
      throw error;
    });
    expect(exchange.status).toBe(operation.startsWith("RELEASE") ? "ok" : "EIO");
    expect(kernel.reports).toEqual([[operation, error]]);
  });

  test(`gives ${withoutMethod} without the method`, () => {
    const kernel = connectAndOpen({ renameFlags: true, [method]: undefined });
    expect(kernel.send(operation, inode, parts).status).toBe(withoutMethod);
    expect(kernel.reports).toEqual([]);
  });

  test("survives being cut short at every length", () => {
    const kernel = connectAndOpen();
    let length = 40;
    for (let whole = Infinity; length < whole; length++) {
      const { status } = kernel.send(operation, inode, parts, (request) => {
        whole = request.length;
        request.writeUInt32LE(length, 0);
        return request.subarray(0, length);
      });
      if (length < whole && operation !== "TMPFILE") expect(status).toBe("EINVAL");
      else expect(status).not.toBe("waiting");
    }
  });
});

test("the cases cover every opcode that reaches a filesystem", () => {
  const covered = new Set(cases.map(([operation]) => operation));
  expect(
    Object.keys(Opcode)
      .filter((name) => !covered.has(name) && !name.includes("BSWAP"))
      .sort(),
  ).toEqual([
    "BATCH_FORGET",
    "CUSE_INIT",
    "DESTROY",
    "FORGET",
    "INIT",
    "INTERRUPT",
    "NOTIFY_REPLY",
    "REMOVEMAPPING",
    "SETUPMAPPING",
  ]);
});

test.each([0, 7, 48, 999, 4096, 2 ** 32 - 1])("opcode %i gets ENOSYS, and serving goes on", (opcode) => {
  const kernel = connect();
  const withOpcode = (request) => {
    request.writeUInt32LE(opcode, 4);
    return request;
  };
  expect(kernel.send("STATFS", 1, {}, withOpcode).status).toBe("ENOSYS");
  expect(kernel.send("STATFS", 1).status).toBe("ok");
});

test.each([
  ["LOOKUP", 1, { name: ".." }, "EINVAL"],
  ["UNLINK", 1, { name: "a/b" }, "EINVAL"],
  ["RMDIR", 1, { name: "" }, "EINVAL"],
  ["RENAME2", 1, { name: "a", newname: "b", body: { newdir: 1, flags: 3 } }, "EINVAL"],
  ["GETATTR", 77, {}, "ESTALE"],
  ["LINK", 1, { name: "a", body: { oldnodeid: 77 } }, "ESTALE"],
  ["READ", 2, { body: { fh: 77 } }, "EBADF"],
  ["READ", 2, { body: { fh: 2 } }, "EBADF"],
  ["READ", 1, { body: { fh: 2 } }, "EISDIR"],
  ["READ", 2, { body: { fh: 1, size: 2 ** 31 } }, "EINVAL"],
  ["FALLOCATE", 2, { body: { fh: 1, mode: 8 } }, "EOPNOTSUPP"],
  ["INIT", 0, { body: { major: 7, minor: 45 } }, "EPROTO"],
])("%s on %i with %o is refused", (operation, inode, parts, status) => {
  expect(connectAndOpen().send(operation, inode, parts).status).toBe(status);
});

test("a wrong length is refused, and less than a header is only reported", () => {
  const kernel = connect();
  expect(kernel.send("STATFS", 1, {}, (request) => Buffer.concat([request, Buffer.alloc(8)])).status).toBe("EINVAL");
  expect(kernel.send("STATFS", 1, {}, (request) => request.subarray(0, 39)).status).toBe("waiting");
  expect(kernel.reports.map(([, error]) => error.name)).toEqual(["ProtocolError", "ProtocolError"]);
});

test("nothing is served before INIT", () => {
  expect(new Kernel({}).send("STATFS", 1).status).toBe("EPROTO");
});

test("exchange and whiteout never reach a rename that has not declared renameFlags", () => {
  const seen = [];
  const kernel = connectAndOpen({ rename: ({ noReplace }) => void seen.push(noReplace) });
  const rename = (flags) => kernel.send("RENAME2", 1, { body: { newdir: 1, flags }, name: "a", newname: "b" }).status;
  expect([2, 4, 5, 1].map(rename)).toEqual(["EINVAL", "EINVAL", "EINVAL", "ok"]);
  expect(seen).toEqual([true]);
});
