import { expect, test } from "vitest";
import { addressOf } from "../../src/sys/io.ts";
import { requestMemory } from "../../src/transport/device-reader.ts";

test.each([100, 69_632, 2_105_344])("in %i bytes for requests, a write's data starts on a page", (size) => {
  const bytes = requestMemory(size, false);
  expect([bytes.length, (addressOf(bytes) + 80n) % 4096n]).toEqual([size, 0n]);
});
