import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { withinTransferLimits } from "../../src/dispatch/connection/transfer-limits.ts";
import { handlersOf } from "../../src/filesystem/handlers.ts";
import { errno } from "../../src/index.ts";
import { driverOptions } from "../../src/mount/flags.ts";
import { pageSize } from "../../src/sys/memory.ts";
import { connectAndOpen } from "../support/loopback-kernel.ts";

vi.mock("../../src/sys/memory.ts", () => ({ pageSize: vi.fn() }));

const CONTENT = Buffer.from(Array.from({ length: 100_000 }, (_, at) => at % 251));
const limited = (filesystem, limits) => withinTransferLimits(handlersOf(filesystem), limits);
const readOf = (handlers, offset, size) => handlers.read({ offset, size, allocate: () => Buffer.alloc(size) });

const reused = Buffer.alloc(65_536);
const STYLES = {
  plain: (bytes) => bytes,
  promised: async (bytes) => bytes,
  parts: (bytes) => [bytes.subarray(0, 7), bytes.subarray(7)],
  reused: (bytes) => reused.subarray(0, bytes.copy(reused)),
  allocated: (bytes, into) => into.subarray(0, bytes.copy(into)),
};

test("a read of any size gives the file's bytes, in pieces within the limit", () =>
  fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...Object.values(STYLES)),
      fc.constantFrom("maxWrite", "maxRead"),
      fc.integer({ min: 4096, max: 20_000 }),
      fc.nat(CONTENT.length),
      fc.constantFrom(16_384, 65_536),
      async (style, option, limit, start, length) => {
        const read = ({ offset, size, allocate }) => {
          expect(size).toBeLessThanOrEqual(limit);
          return style(CONTENT.subarray(offset, offset + size), allocate());
        };
        const result = await readOf(limited({ read }, { [option]: limit }), start, length);
        expect(Buffer.concat([result].flat()).equals(CONTENT.subarray(start, start + length))).toBe(true);
      },
    ),
    { seed: 1 },
  ));

test("a piece that fails or is too long fails the read, and never passes for the end of the file", () => {
  const after = (second) =>
    limited({ read: ({ offset }) => (offset ? second() : Buffer.alloc(4096)) }, { maxWrite: 4096 });
  const fail = () => {
    throw errno("EIO");
  };
  const tooLong = () => Buffer.alloc(4097);
  expect(() => readOf(after(fail), 0, 16_384)).toThrow(/EIO/);
  expect(() => readOf(after(tooLong), 0, 16_384)).toThrow(/at most the 4096 bytes/);
});

test("a write of a large page is taken up to the limit, and counted so", async () => {
  const write = vi.fn().mockResolvedValueOnce(undefined).mockReturnValueOnce(10).mockReturnValueOnce(5001);
  const writePage = () => limited({ write }, { maxWrite: 5000 }).write({ data: CONTENT.subarray(0, 16_384) });
  expect([await writePage(), writePage()]).toEqual([5000, 10]);
  expect(writePage).toThrow(/from 0 to 5000/);
  expect(write.mock.calls[0][0].data.equals(CONTENT.subarray(0, 5000))).toBe(true);
});

test.each([
  [4096, {}, undefined],
  [4096, { maxWrite: 5000 }, "max_read=5000"],
  [4096, { maxWrite: 8192, maxRead: 65_536 }, "max_read=8192"],
  [16_384, {}, "max_read=1048576"],
  [65_536, { maxWrite: 4096 }, "max_read=65536"],
  [65_536, { maxRead: 4096 }, "max_read=65536"],
])("with pages of %i bytes, %o mounts with %s", (page, options, expected) => {
  pageSize.mockReturnValue(page);
  expect(driverOptions(options).find((option) => option.startsWith("max_read"))).toBe(expected);
});

test("the dispatcher splits a large page", () => {
  const sizes = [];
  const read = ({ size }) => sizes.push(size) && Buffer.alloc(size);
  const kernel = connectAndOpen({ read, write: ({ data }) => void sizes.push(data.length) }, { maxWrite: 10_000 });
  kernel.send("READ", 2, { body: { fh: 1, size: 16_384 } });
  kernel.send("WRITE", 2, { body: { fh: 1, size: 16_384, write_flags: 1 }, data: Buffer.alloc(16_384) });
  expect(sizes).toEqual([10_000, 6384, 10_000, 6384]);
});
