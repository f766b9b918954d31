import { expect, test } from "vitest";
import * as protocol from "../../protocol/index.ts";

const { O_CREAT, O_WRONLY } = protocol.OpenFlag;
const decoded = (request) => protocol.decodeRequest(protocol.encodeRequest({ unique: 2, ...request }));

test.each([
  [
    { operation: "LOOKUP", nodeid: 1, name: '\x1b[2J"\udcff', pid: 42 },
    String.raw`#2 LOOKUP nodeid=1 name="\x1b[2J\"\xff" by uid=0 gid=0 pid=42`,
  ],
  [
    { operation: "CREATE", body: { flags: O_WRONLY | O_CREAT, mode: 0o100644 }, name: "a" },
    '#2 CREATE flags=O_WRONLY|O_CREAT mode=0100644 name="a"',
  ],
  [{ operation: "OPEN" }, "#2 OPEN flags=O_RDONLY"],
  [{ operation: "WRITE", body: { fh: 3 }, data: Buffer.alloc(5) }, "#2 WRITE fh=3 offset=0 size=5 data=<5 bytes>"],
  [{ operation: "SETATTR", body: { valid: 0x80000008 } }, "#2 SETATTR valid=SIZE|0x80000000 size=0"],
  [
    { operation: "INIT", body: { major: 7, minor: 45, flags: 0x40000000, flags2: 0x20 } },
    "#2 INIT major=7 minor=45 flags=INIT_EXT|PASSTHROUGH",
  ],
])("request %#", (request, line) => {
  expect(protocol.describeRequest(decoded(request))).toBe(line);
});

test.each([
  ["LOOKUP", { errno: 2 }, "#2 LOOKUP ENOENT"],
  ["LOOKUP", { errno: 500 }, "#2 LOOKUP errno=500"],
  [
    "GETATTR",
    { body: { attr: { mode: 0o40755, mtime: 2n ** 64n - 1n } } },
    "#2 GETATTR ok attr={size=0 mtime=-1 mode=040755}",
  ],
  ["GETXATTR", { body: { size: 0 } }, "#2 GETXATTR ok size=0"],
  [
    "READDIR",
    { entries: Array.from("abcdefghij", (name) => ({ name })) },
    '#2 READDIR ok entries=["a", "b", "c", "d", "e", "f", "g", "h", and 2 more]',
  ],
])("reply %#", (operation, fields, line) => {
  const request = decoded({ operation });
  expect(protocol.describeReply(protocol.decodeReply(protocol.encodeReply(fields, request), request), request)).toBe(
    line,
  );
});

test("notification", () => {
  const bytes = protocol.encodeNotification({ notification: "INVAL_ENTRY", body: { parent: 1, flags: 1 }, name: "a" });
  expect(protocol.describeNotification(protocol.decodeNotification(bytes))).toBe(
    'notify INVAL_ENTRY parent=1 namelen=1 flags=EXPIRE_ONLY name="a"',
  );
});
