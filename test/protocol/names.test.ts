import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeName, encodeName, nameLength, printable, quote, writeName } from "../../protocol/names.ts";

const nearUtf8 = fc.constantFrom(0x80, 0xa0, 0xb2, 0xbb, 0xbd, 0xbf, 0xc0, 0xc3, 0xe0, 0xed, 0xef, 0xf0, 0xf4);

test("any bytes come back unchanged, and print safely", () => {
  const property = fc.property(fc.array(fc.oneof(fc.nat(255), nearUtf8), { maxLength: 12 }), (list) => {
    const bytes = Buffer.from(list);
    const name = decodeName(Uint8Array.of(0xc3, ...list, 0xa9), 1, list.length + 1);
    const target = Buffer.alloc(bytes.length + 1);
    expect(encodeName(name)).toEqual(bytes);
    expect([nameLength(name), writeName(name, target, 1)]).toEqual([bytes.length, bytes.length]);
    expect(target.subarray(1)).toEqual(bytes);
    expect(printable(name)).not.toMatch(/[\p{Control}\p{Surrogate}]/u);
  });
  fc.assert(property, { seed: 745, numRuns: 2000 });
});

test.each([
  ["efbbbf61", "\ufeffa"],
  ["efbbbfff", "\ufeff\udcff"],
  ["efbfbd", "\ufffd"],
  ["f09f9280ff", "\u{1f480}\udcff"],
  ["c080", "\udcc0\udc80"],
  ["edb280", "\udced\udcb2\udc80"],
  ["e282", "\udce2\udc82"],
])("the bytes %s", (hex, name) => {
  expect(decodeName(Buffer.from(hex, "hex"))).toBe(name);
  expect(encodeName(name).toString("hex")).toBe(hex);
});

test.each(["\ud800", "\udc2f", "\udd00"])("the surrogate %j stands for no byte", (name) => {
  expect(() => encodeName(name)).toThrow(TypeError);
});

test("quote escapes what a terminal would obey or hide", () => {
  expect(quote('é\n"\\\x1b\u202e\udcff')).toBe(String.raw`"é\n\"\\\x1b\u{202e}\xff"`);
});
