import { describe, expect, test } from "vitest";
import {
  decodeNotification,
  decodeReply,
  decodeRequest,
  dialectOf,
  encodeNotification,
  encodeReply,
  encodeRequest,
  InitFlag,
  ProtocolError,
} from "../../protocol/index.ts";

const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

function sized(text) {
  const bytes = hex(`00000000 ${text}`);
  bytes.writeUInt32LE(bytes.length);
  return bytes;
}

const requestBytes = (opcode, body, extlen = "0000") =>
  sized(`${opcode}000000 0200000000000000 0100000000000000 e8030000 e9030000 2a000000 ${extlen} 0000 ${body}`);
const replyBytes = (body, error = "00000000") => sized(`${error} 0200000000000000 ${body}`);
const header = { unique: 2n, nodeid: 1n, uid: 1000, gid: 1001, pid: 42 };
const MKDIR = "ed010000 12000000 6100";
const CONTEXT = "18000000 01000000 02000000 00000000 732e7800 7600 0000";
const mkdir = { operation: "MKDIR", body: { mode: 0o755, umask: 0o22 }, name: "a" };
const security = { type: "security", contexts: [{ name: "s.x", data: hex("7600") }] };

describe("literal bytes", () => {
  test.each([
    [{ operation: "LOOKUP", name: "a\udcff" }, requestBytes("01", "61ff00")],
    [{ operation: "SYMLINK", name: "a", target: "b" }, requestBytes("06", "6100 6200")],
    [{ operation: "UNKNOWN", opcode: 99, data: hex("0102") }, requestBytes("63", "0102")],
    [
      { operation: "BATCH_FORGET", body: { count: 1, dummy: 0 }, forgets: [{ nodeid: 5n, nlookup: 3n }] },
      requestBytes("2a", "01000000 00000000 0500000000000000 0300000000000000"),
    ],
    [
      { ...mkdir, extensions: [security, { type: "groups", groups: [100] }] },
      requestBytes("09", `${MKDIR} ${CONTEXT} 10000000 20000000 01000000 64000000`, "0500"),
    ],
    [{ ...mkdir, extensions: [security], uncountedExtensions: true }, requestBytes("09", `${MKDIR} ${CONTEXT}`)],
  ])("request %#", (fields, bytes) => {
    expect(decodeRequest(bytes)).toEqual({ ...header, ...fields });
    expect(encodeRequest({ ...header, ...fields })).toEqual(bytes);
  });

  const DIRENT = "0700000000000000 0100000000000000 02000000 08000000 6162";
  const entry = { ino: 7n, off: 1n, type: 8, name: "ab" };
  test.each([
    [{ operation: "LOOKUP" }, { errno: 2 }, replyBytes("", "feffffff")],
    [{ operation: "READLINK" }, { target: "ab" }, replyBytes("6162")],
    [{ operation: "LISTXATTR", body: { size: 0 } }, { body: { size: 4, padding: 0 } }, replyBytes("04000000 00000000")],
    [{ operation: "LISTXATTR", body: { size: 9 } }, { names: ["a", "b"] }, replyBytes("6100 6200")],
    [{ operation: "READDIR" }, { entries: [entry] }, replyBytes(`${DIRENT} 000000000000`)],
    [
      { operation: "READDIR" },
      { entries: [{ ...entry, padding: hex("0000000000ee") }], trailing: hex(DIRENT) },
      replyBytes(`${DIRENT} 0000000000ee ${DIRENT}`),
    ],
    [
      { operation: "IOCTL" },
      { body: { result: 0, flags: 4, in_iovs: 0, out_iovs: 1 }, in_iov: [], out_iov: [{ base: 16n, len: 8n }] },
      replyBytes("00000000 04000000 00000000 01000000 1000000000000000 0800000000000000"),
    ],
  ])("reply %#", (request, fields, bytes) => {
    expect(decodeReply(bytes, request)).toEqual({ operation: request.operation, unique: 2n, ...fields });
    expect(encodeReply(fields, { ...request, unique: 2n })).toEqual(bytes);
  });

  test("notification", () => {
    const bytes = sized("03000000 0000000000000000 0100000000000000 02000000 00000000 616200");
    expect(encodeNotification({ notification: "INVAL_ENTRY", body: { parent: 1 }, name: "ab" })).toEqual(bytes);
    expect(decodeNotification(bytes).body).toEqual({ parent: 1n, namelen: 2, flags: 0 });
  });
});

test("a payload is counted when encoded, and is a view when decoded", () => {
  const bytes = encodeRequest({ operation: "WRITE", data: Buffer.alloc(1 << 20, 7) });
  const { body, data } = decodeRequest(bytes);
  bytes[80] = 9;
  expect([body.size, data.length, data[0], data.at(-1)]).toEqual([1 << 20, 1 << 20, 9, 7]);
});

test("a long listing outgrows the encoder's scratch space", () => {
  const entries = Array.from({ length: 2000 }, (_, at) => ({ ino: 1n, off: BigInt(at), type: 8, name: `file${at}` }));
  const request = { operation: "READDIR" };
  expect(decodeReply(encodeReply({ entries }, request), request).entries).toEqual(entries);
});

describe("dialects", () => {
  test("take the lower minor and the shared flags, and flags2 only with INIT_EXT", () => {
    const offer = { body: { minor: 45, flags: 0x40000003, flags2: 3 } };
    expect(dialectOf(offer, { body: { minor: 40, flags: 0x40000005, flags2: 1 } })).toEqual({
      minor: 40,
      flags: InitFlag.INIT_EXT | InitFlag.ASYNC_READ | InitFlag.SECURITY_CTX,
    });
    expect(dialectOf(offer, { body: { minor: 46, flags: 1, flags2: 1 } })).toEqual({ minor: 45, flags: 1n });
  });

  test.each([
    ["WRITE", 8, 24, 8],
    ["WRITE", 9, 40, 8],
    ["GETATTR", 8, 0, 96],
    ["GETATTR", 9, 16, 104],
    ["MKNOD", 11, 9, 128],
    ["MKNOD", 12, 17, 128],
    ["CREATE", 8, 9, 136],
    ["CREATE", 12, 17, 144],
    ["STATFS", 3, 0, 48],
    ["SETXATTR", 45, 9, 0],
  ])("%s in 7.%i has bodies of %i and %i bytes", (operation, minor, requestSize, replySize) => {
    const dialect = { minor, flags: 0n };
    const bytes = encodeRequest({ operation }, dialect);
    const request = decodeRequest(bytes, dialect);
    const reply = encodeReply({}, request, dialect);
    expect([bytes.length - 40, reply.length - 16]).toEqual([requestSize, replySize]);
    expect(encodeReply(decodeReply(reply, request, dialect), request, dialect)).toEqual(reply);
  });

  test.each([
    [4, 8, 8],
    [22, 16, 24],
    [35, 16, 64],
    [36, 64, 64],
  ])("INIT of 7.%i has bodies of %i and %i bytes", (minor, requestSize, replySize) => {
    const init = { operation: "INIT", body: { major: 7, minor } };
    expect([encodeRequest(init).length - 40, encodeReply(init, init).length - 16]).toEqual([requestSize, replySize]);
  });

  test("the short SETXATTR is recognised without a dialect", () => {
    const request = { operation: "SETXATTR", name: "user.longer.name", data: hex("01") };
    const bytes = encodeRequest(request, { minor: 31, flags: 0n });
    expect(decodeRequest(bytes)).toMatchObject({ ...request, bodySize: 8 });
  });
});

function failure(action) {
  try {
    action();
  } catch (error) {
    expect(error).toBeInstanceOf(ProtocolError);
    return error;
  }
  throw new Error("it did not fail");
}

describe("refusals", () => {
  test.each([
    [/no closing NUL/, 1, 40, requestBytes("01", "61")],
    [/1 bytes follow/, 1, 42, requestBytes("01", "610062")],
    [/claims 42 bytes, but there are 41/, 1, 0, requestBytes("01", "6100").subarray(0, 41)],
    [/header needs 40/, undefined, 0, hex("0000")],
    [/list of 4294967295/, 42, 48, requestBytes("2a", "ffffffff 00000000")],
    [/extensions claim/, 9, 36, requestBytes("09", MKDIR, "ffff")],
    [/extension claims 0/, 9, 50, requestBytes("09", `${MKDIR} 00000000 40000000`, "0100")],
  ])("decoding: %s", (message, opcode, offset, bytes) => {
    const error = failure(() => decodeRequest(bytes));
    expect(error.message).toMatch(message);
    expect([error.opcode, error.offset]).toEqual([opcode, offset]);
  });

  test.each([
    [/error is 1/, "UNLINK", replyBytes("", "01000000")],
    [/1 bytes follow/, "READ", replyBytes("00", "feffffff")],
    [/no successful reply/, "FORGET", replyBytes("")],
    [/name has 0 bytes/, "READDIR", replyBytes("00".repeat(24))],
    [/above the limit of 256/, "IOCTL", replyBytes("00000000 04000000 01010000 00000000")],
  ])("decoding a reply: %s", (message, operation, bytes) => {
    expect(failure(() => decodeReply(bytes, { operation })).message).toMatch(message);
  });

  test.each([
    [/holds a NUL/, { operation: "LOOKUP", name: "a\0b" }],
    [/lone surrogate/, { operation: "LOOKUP", name: "\ud800" }],
    [/uid \(u32\) cannot hold -1/, { operation: "STATFS", uid: -1 }],
    [/cannot hold 4294967296/, { operation: "READ", body: { size: 2 ** 32 } }],
    [/cannot hold 1.5/, { operation: "READ", body: { size: 1.5 } }],
    [/cannot hold 9007199254740992/, { operation: "READ", body: { offset: 2 ** 53 } }],
    [/cannot hold 18446744073709551616n/, { operation: "STATFS", unique: 2n ** 64n }],
    [/size belongs inside body/, { operation: "READ", size: 1 }],
    [/no field "length"/, { operation: "READ", body: { length: 1 } }],
    [/size is 2, but data has 1/, { operation: "WRITE", body: { size: 2 }, data: hex("00") }],
    [/must be a Uint8Array/, { operation: "WRITE", data: "text" }],
    [/only 16 bytes/, { operation: "INIT", body: { minor: 31, flags2: 1 } }],
    [/no such operation/, { operation: "toString" }],
    [/unassigned opcode/, { operation: "UNKNOWN", opcode: 1 }],
  ])("encoding: %s", (message, request) => {
    expect(failure(() => encodeRequest(request)).message).toMatch(message);
  });

  test.each([0, -2, 512, 1.5])("encoding errno %d", (errno) => {
    expect(failure(() => encodeReply({ errno }, { operation: "UNLINK" })).offset).toBe(4);
  });
});
