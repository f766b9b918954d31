import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { errno } from "../../src/filesystem/errors.ts";
import { connect, connectAndOpen, DIRECTORY, FILE, turn } from "../support/loopback-kernel.ts";

const raise = (value) => {
  throw value;
};
function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}
const trap = (key, base = {}) => Object.defineProperty(base, key, { get: () => raise(new Error("trap")) });
// biome-ignore lint/suspicious/noThenProperty: thenables are the subject
const withThen = (then, base = {}) => Object.defineProperty(base, "then", { value: then });

test.each([
  ["throws undefined", () => raise(undefined)],
  ["throws a symbol", () => raise(Symbol())],
  ["throws an unknown code", () => raise({ code: "constructor" })],
  ["throws a revoked proxy", () => raise(revoked())],
  ["rejects with a code that throws", () => Promise.reject(trap("code"))],
  ["returns a revoked proxy", revoked],
  ["returns a then that cannot be read", () => trap("then")],
  ["returns a then that throws", () => withThen(() => raise(1))],
  ["returns a promise whose constructor throws", () => trap("constructor", Promise.resolve())],
  ["returns a promise whose own then throws", () => withThen(() => raise(1), Promise.resolve())],
  ["returns a size that throws", async () => trap("size", { mode: FILE })],
])("a handler that %s gives one EIO and one report", async (_, getattr) => {
  const kernel = connectAndOpen({ getattr });
  const exchange = kernel.send("GETATTR", 2);
  await turn();
  expect([exchange.status, kernel.reports.length, kernel.stats().pending]).toEqual(["EIO", 1, 0]);
  expect(kernel.answered).toHaveLength(5);
});

test("a thenable that settles twice is answered once", async () => {
  const twice = (resolve, reject) => [resolve({ mode: FILE, size: 1 }), resolve({ mode: FILE, size: 2 }), reject(3)];
  const kernel = connectAndOpen({ getattr: () => withThen(twice) });
  const exchange = kernel.send("GETATTR", 2);
  await turn();
  expect([exchange.reply.body.attr.size, kernel.answered.length]).toEqual([1n, 5]);
});

const fh = { body: { fh: 1, size: 4 } };
test.each([
  ["GETATTR", "getattr", {}, undefined],
  ["GETATTR", "getattr", {}, { mode: 0o644 }],
  ["GETATTR", "getattr", {}, { mode: FILE, size: -1 }],
  ["GETATTR", "getattr", {}, { mode: FILE, size: 2 ** 53 }],
  ["GETATTR", "getattr", {}, { mode: FILE, uid: 2 ** 32 }],
  ["GETATTR", "getattr", {}, { mode: FILE, mtime: new Date(NaN) }],
  ["GETATTR", "getattr", {}, { mode: FILE, mtime: "today" }],
  ["GETATTR", "getattr", {}, { mode: FILE, mtime: 2n ** 100n }],
  ["MKDIR", "mkdir", { name: "a" }, { inode: 1, mode: DIRECTORY }],
  ["MKDIR", "mkdir", { name: "a" }, { inode: 3, mode: FILE }],
  ["SYMLINK", "symlink", { name: "a", target: "b" }, { inode: 3, mode: FILE }],
  ["MKNOD", "mknod", { name: "a", body: { mode: 0o010644 } }, { inode: 3, mode: FILE }],
  ["CREATE", "create", { name: "a" }, { entry: { inode: 3, mode: DIRECTORY } }],
  ["READLINK", "readlink", {}, "a\0b"],
  ["READ", "read", fh, "text"],
  ["READ", "read", fh, Buffer.alloc(5)],
  ["WRITE", "write", { ...fh, data: Buffer.alloc(4) }, 5],
  ["LISTXATTR", "listxattr", {}, "user.a"],
  ["GETLK", "getlk", { body: { fh: 1 } }, { type: "read", start: 5, end: 4, pid: 1 }],
])("%s refuses a bad result of %s (%#)", (operation, method, parts, result) => {
  const kernel = connectAndOpen({ [method]: () => result });
  expect(kernel.send(operation, 2, parts).status).toBe("EIO");
  expect(kernel.reports).toEqual([[operation, expect.any(TypeError)]]);
  expect(kernel.stats()).toMatchObject({ inodes: 2, handles: 2 });
});

test("errors pass by their code, but ENOSYS never fakes a success", () => {
  const kernel = connectAndOpen({ getattr: () => raise({ code: "EACCES" }), fsync: () => raise(errno("ENOSYS")) });
  expect(kernel.send("GETATTR", 2).status).toBe("EACCES");
  expect(kernel.send("FSYNC", 2, { body: { fh: 1 } }).status).toBe("EOPNOTSUPP");
  expect(kernel.reports).toEqual([]);
});

test.each([
  ["throws", () => raise({ [Symbol.for("nodejs.util.inspect.custom")]: () => raise(1) })],
  ["rejects", () => Promise.reject(1)],
])("an onError that %s costs no reply", async (_, onError) => {
  const print = vi.spyOn(console, "error").mockImplementation(() => {});
  expect(connect({ getattr: () => raise(1) }, { onError }).send("GETATTR", 1).status).toBe("EIO");
  await turn();
  expect(print.mock.calls).toEqual([[expect.stringContaining("onError failed")]]);
  print.mockRestore();
});

test("an observer that throws costs no reply and no lookup count", () => {
  const kernel = connect({}, { observers: [{ received: () => raise(1), answered: () => raise(2) }] });
  expect(kernel.send("LOOKUP", 1, { name: "2" }).status).toBe("ok");
  expect(kernel.stats().inodes).toBe(2);
  expect(kernel.reports.slice(-2)).toEqual([
    ["an observer", 1],
    ["an observer", 2],
  ]);
});

test("a reply that cannot be written is followed by EIO", () => {
  const kernel = connectAndOpen({ read: () => [Buffer.alloc(4)] });
  kernel.onReply = ({ payload }) => payload && raise("no address");
  expect(kernel.send("READ", 2, fh).status).toBe("EIO");
  expect(kernel.reports).toEqual([["READ", "no address"]]);
});

test.each([2n ** 31n, 2n ** 32n + 1n, 2n ** 53n - 2n, 2n ** 53n, 2n ** 53n + 1n, 2n ** 63n - 1n])(
  "position %s is exact, or EFBIG",
  (at) => {
    const seen = [];
    const kernel = connectAndOpen({
      read: ({ offset }) => seen.push(offset) && [],
      write: ({ offset }) => void seen.push(offset),
      fallocate: ({ offset }) => seen.push(offset),
      setattr: ({ size }) => seen.push(size) && { mode: FILE, size },
    });
    const exchanges = [
      kernel.send("SETATTR", 2, { body: { valid: 8, size: at } }),
      kernel.send("READ", 2, { body: { fh: 1, offset: at, size: 1 } }),
      kernel.send("WRITE", 2, { body: { fh: 1, offset: at }, data: Buffer.alloc(1) }),
      kernel.send("FALLOCATE", 2, { body: { fh: 1, offset: at, length: 1 } }),
    ];
    const fits = at < 2n ** 53n;
    expect(exchanges.map(({ status }) => status)).toEqual(Array(4).fill(fits ? "ok" : "EFBIG"));
    expect(seen.map(BigInt)).toEqual(fits ? [at, at, at, at] : []);
    expect(exchanges[0].reply.body?.attr.size).toBe(fits ? at : undefined);
  },
);

const BILLION = 1_000_000_000n;
function timeEncoder() {
  let current: unknown;
  const kernel = connectAndOpen({ getattr: () => ({ mode: FILE, mtime: current }) });
  return (time) => {
    current = time;
    const { mtime, mtimensec } = kernel.send("GETATTR", 2).reply.body.attr;
    expect(mtimensec).toBeLessThan(1e9);
    return BigInt.asIntN(64, mtime) * BILLION + BigInt(mtimensec);
  };
}

test("nanoseconds and Dates are encoded exactly", () => {
  const encode = timeEncoder();
  const within = (bits) => fc.bigInt(-(2n ** bits), 2n ** bits);
  const nearSecond = fc.tuple(within(34n), within(1n)).map(([seconds, off]) => seconds * BILLION + off);
  const options = { seed: 14, numRuns: 2000 };
  fc.assert(
    fc.property(fc.oneof(within(32n), within(64n), within(92n), nearSecond), (time) => encode(time) === time),
    options,
  );
  fc.assert(
    fc.property(fc.date({ noInvalidDate: true }), (date) => encode(date) === BigInt(+date) * 1_000_000n),
    options,
  );
});

test("fractional milliseconds are encoded to the nanosecond", () => {
  const encode = timeEncoder();
  const exact = (whole, sixtyFourths) =>
    encode(whole + sixtyFourths / 64) === BigInt(whole) * 1_000_000n + BigInt(sixtyFourths) * 15_625n;
  fc.assert(fc.property(fc.integer({ min: -(2 ** 45), max: 2 ** 45 }), fc.nat(63), exact), { seed: 14, numRuns: 1000 });
  expect([-0.5, -1e-10, 999.9999999999].map(encode)).toEqual([-500_000n, -1n, 999_999_999n]);
});

test("times to set are independent, and may be negative or now", () => {
  const seen = [];
  const kernel = connectAndOpen({ setattr: (request) => seen.push(request) && { mode: FILE } });
  const before = BigInt(Date.now()) * 1_000_000n;
  kernel.send("SETATTR", 2, { body: { valid: 0x10, atime: 2n ** 64n - 2n, atimensec: 1, mtime: 5 } });
  kernel.send("SETATTR", 2, { body: { valid: 0x120, mtime: 5 } });
  expect(seen).toMatchObject([
    { atime: -1_999_999_999n, mtime: undefined, atimeIsNow: false },
    { atime: undefined, mtimeIsNow: true },
  ]);
  expect(seen[1].mtime).toBeGreaterThanOrEqual(before);
});

test.each([
  ["at once", (count) => count],
  ["later", async (count) => count],
])("a short write of cached pages, answered %s, is carried on", async (_, wrap) => {
  const writes = [];
  const kernel = connectAndOpen({
    write: ({ offset, data }) => writes.push(`${offset} ${data}`) && wrap(offset < 20 ? Math.min(2, data.length) : 0),
  });
  const send = (offset) =>
    kernel.send("WRITE", 2, { body: { fh: 1, offset, write_flags: 1 }, data: Buffer.from("abcde") });
  const whole = send(10);
  await turn();
  expect([writes, whole.reply.body.size]).toEqual([["10 abcde", "12 cde", "14 e"], 5]);
  const stuck = send(18);
  await turn();
  expect(stuck.status).toBe("EIO");
});

test.each([0, 1, 4096, 4097, 200_000])("a read of %i bytes from within a buffer arrives whole", (size) => {
  const data = Buffer.from(Array.from({ length: size + 6 }, (_, at) => at % 251)).subarray(3, size + 3);
  const kernel = connectAndOpen({ read: () => data });
  expect(Buffer.compare(kernel.send("READ", 2, { body: { fh: 1, size } }).reply.data, data)).toBe(0);
});
