import { expect, test } from "vitest";
import { connectAndOpen, deferred, FILE, turn } from "../support/loopback-kernel.ts";

const KILL = 0x800;
const write = (write_flags) => ["WRITE", 2, { body: { fh: 1, write_flags }, data: Buffer.from("x") }];
const setattr = (valid, body = {}) => ["SETATTR", 2, { body: { valid, ...body } }];

const asMember = ([operation, inode, parts]) => [operation, inode, { ...parts, gid: 7 }];

function fileWith(permissions, overrides = {}) {
  const file = { inode: 2, uid: 5, gid: 7, mode: 0o100000 | permissions };
  const calls = [];
  const kernel = connectAndOpen({
    lookup: () => file,
    getattr: () => file,
    setattr({ mode = file.mode }) {
      calls.push("setattr");
      return Object.assign(file, { mode: (file.mode & 0o170000) | mode });
    },
    write: () => void calls.push(`write ${(file.mode & 0o7777).toString(8)}`),
    ...overrides,
  });
  return { kernel, file, calls };
}

test.each([
  ["an unprivileged write", 0o6755, write(4), 0o755],
  ["a privileged write", 0o6755, write(0), 0o6755],
  ["an outsider's write, where the group cannot execute", 0o6745, write(4), 0o745],
  ["a member's write, where the group cannot execute", 0o6745, asMember(write(4)), 0o2745],
  ["an unprivileged truncation, as by O_TRUNC", 0o6755, setattr(8 | KILL), 0o755],
  ["a privileged truncation", 0o6755, setattr(8), 0o6755],
  ["a chown", 0o6755, setattr(2 | KILL), 0o755],
  ["a touch", 0o6755, setattr(0x20), 0o6755],
  ["the empty change before fallocate or copy_file_range", 0o6755, setattr(0), 0o755],
])("%s", (_, before, request, after) => {
  const { kernel, file } = fileWith(before);
  expect(kernel.send(...request).status).toBe("ok");
  expect(file.mode & 0o7777).toBe(after);
});

test("the bits go before the data, and later writes cost nothing more", () => {
  const { kernel, calls } = fileWith(0o4755);
  kernel.send(...write(4));
  kernel.send(...write(4));
  expect(calls).toEqual(["setattr", "write 755", "write 755"]);
});

test("a write after chmod has cleared the bits changes no attributes", () => {
  const { kernel, calls } = fileWith(0o4755);
  kernel.send(...setattr(1, { mode: 0o755 }));
  kernel.send(...write(4));
  expect(calls).toEqual(["setattr", "write 755"]);
});

test("a stranger's chown(-1, -1) clears nothing", () => {
  const { kernel, file } = fileWith(0o4755);
  kernel.send("RELEASE", 2, { body: { fh: 1 } });
  expect(kernel.send(...setattr(0)).status).toBe("EPERM");
  expect(file.mode).toBe(0o104755);
});

test("a chown clears bits that were set behind the mount", () => {
  const { kernel, file } = fileWith(0o755);
  file.mode = 0o104755;
  kernel.send(...setattr(2 | KILL));
  expect(file.mode).toBe(0o100755);
});

test("attributes older than a chmod do not hide its bits", async () => {
  const slow = deferred();
  const { kernel, calls } = fileWith(0o644, { statx: () => slow.promise });
  kernel.send("STATX", 2);
  kernel.send(...setattr(1, { mode: 0o4755 }));
  slow.resolve({ mode: FILE });
  await turn();
  kernel.send(...write(4));
  expect(calls.at(-1)).toBe("write 755");
});

test("the kernel may not cache a mode that has privileges", () => {
  const { kernel } = fileWith(0o4755, { statx: () => ({ mode: 0o104755, attrTimeout: 9 }) });
  const exchanges = [
    kernel.send("LOOKUP", 1, { name: "a" }),
    kernel.send("GETATTR", 2),
    kernel.send("STATX", 2),
    kernel.send(...setattr(0)),
  ];
  expect(exchanges.map(({ reply }) => reply.body.attr_valid)).toEqual([0n, 0n, 0n, 1n]);
});
