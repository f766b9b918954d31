import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import * as constants from "../../protocol/constants.ts";
import { planOf } from "../../protocol/fields.ts";
import * as layouts from "../../protocol/layouts/index.ts";
import { notifications, operations, requestInfo } from "../../protocol/messages.ts";

const abi = JSON.parse(readFileSync(new URL("../../fixtures/fuse-abi.json", import.meta.url), "utf8"));

/** Finds a field's width and sign from what typed-struct reads, not from the gap to the next field. */
function measure(layout, name) {
  const value = new layout(Buffer.alloc(layout.baseSize, 0xff))[name];
  if (value instanceof Uint8Array) return { type: "bytes", size: value.length };
  if (typeof value === "object") return { type: value.constructor.name, size: value.constructor.baseSize };
  const instance = new layout();
  instance[name] = value;
  const size = layout.raw(instance).filter((byte) => byte === 0xff).length;
  return { type: `${value < 0 ? "i" : "u"}${size * 8}`, size };
}

describe("layouts", () => {
  test("are exactly the kernel's structs", () => {
    const names = Object.values(layouts).map((layout) => layout.name);
    expect(names.sort()).toEqual(Object.keys(abi.structs).sort());
  });

  test.each(Object.values(layouts).map((layout) => [layout.name, layout]))("%s", (name, layout) => {
    const expected = Object.entries(abi.structs[name].fields)
      .filter(([, { size }]) => size > 0)
      .map(([name, { type, offset, size }]) => {
        const isArray = !(type in abi.structs) && size * 8 !== Number(type.slice(1));
        return { name, offset, size, type: isArray ? "bytes" : type };
      });
    const declared = Object.entries(layout.getOffsets()).map(([name, offset]) => ({
      name,
      offset,
      ...measure(layout, name),
    }));
    const derived = planOf(layout).fields.map(({ nested, ...field }) => ({
      ...field,
      type: nested?.name ?? field.type,
    }));
    expect(layout.baseSize).toBe(abi.structs[name].size);
    expect(declared).toEqual(expected);
    expect(derived).toEqual(expected);
  });
});

const PREFIXES = {
  NotifyCode: "FUSE_NOTIFY_",
  UringCommand: "FUSE_IO_URING_CMD_",
  SetattrFlag: "FATTR_",
  OpenReplyFlag: "FOPEN_",
  OpenRequestFlag: "FUSE_OPEN_",
  ReleaseFlag: "FUSE_RELEASE_",
  GetattrFlag: "FUSE_GETATTR_",
  LockFlag: "FUSE_LK_",
  WriteFlag: "FUSE_WRITE_",
  ReadFlag: "FUSE_READ_",
  IoctlFlag: "FUSE_IOCTL_",
  PollFlag: "FUSE_POLL_",
  FsyncFlag: "FUSE_FSYNC_",
  AttrFlag: "FUSE_ATTR_",
  SetxattrFlag: "FUSE_SETXATTR_",
  SetupmappingFlag: "FUSE_SETUPMAPPING_FLAG_",
  CuseInitFlag: "CUSE_",
  CompatSize: "FUSE_COMPAT_",
  DeviceIoctl: "FUSE_DEV_IOC_",
};
const IRREGULAR = { GROUPS: "FUSE_EXT_GROUPS", INIT_OUT_22_SIZE: "FUSE_COMPAT_22_INIT_OUT_SIZE" };

function kernelName(group, name) {
  return IRREGULAR[name] ?? (name.startsWith("CUSE_") ? name : `${PREFIXES[group] ?? "FUSE_"}${name}`);
}

test("constants and enums are exactly the kernel's", () => {
  const ours = Object.entries(constants).flatMap(([group, members]) =>
    typeof members === "object"
      ? Object.entries(members).map(([name, value]) => [kernelName(group, name), BigInt(value)])
      : [[kernelName("", group), BigInt(members)]],
  );
  const kernel = Object.entries(Object.assign({}, abi.constants, ...Object.values(abi.enums)));
  const expected = Object.fromEntries(kernel.map(([name, value]) => [name, BigInt(value)]));
  // The header's `1 << 31` is a negative int, which the table holds sign-extended.
  expected.FUSE_INIT_RESERVED &= 0xffffffffn;
  expect(Object.fromEntries(ours)).toEqual(expected);
  expect(ours).toHaveLength(kernel.length);
});

describe("the message table", () => {
  test("has every opcode and notification", () => {
    const opcodes = Object.keys(constants.Opcode).filter((name) => !name.endsWith("_BSWAP_RESERVED"));
    expect(Object.keys(operations)).toEqual([...opcodes, "UNKNOWN"]);
    expect(Object.keys(notifications)).toEqual([...Object.keys(constants.NotifyCode), "UNKNOWN"]);
  });

  test("gives the dispatcher sizes, and says what is not answered", () => {
    expect(requestInfo(16)).toEqual({ name: "WRITE", opcode: 16, fixedSize: 40, answered: true });
    expect(requestInfo(1)).toEqual({ name: "LOOKUP", opcode: 1, fixedSize: 0, answered: true });
    expect([0, 7, 19, 54, constants.Opcode.INIT_BSWAP_RESERVED].filter(requestInfo)).toEqual([]);
    const silent = Object.values(constants.Opcode)
      .map(requestInfo)
      .filter((info) => info?.answered === false);
    expect(silent.map((info) => info.name)).toEqual(["FORGET", "INTERRUPT", "NOTIFY_REPLY", "BATCH_FORGET"]);
  });
});
