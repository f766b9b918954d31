import { expect, test } from "vitest";
import { addressOf, alignedBytes } from "../../src/sys/io.ts";

test.each([
  [100, 80],
  [69_632, 0],
  [2_105_344, 80],
])("in %i aligned bytes, byte %i starts a page", (size, lead) => {
  const bytes = alignedBytes(size, lead);
  expect([bytes.length, (Number(addressOf(bytes)) + lead) % 4096]).toEqual([size, 0]);
});
