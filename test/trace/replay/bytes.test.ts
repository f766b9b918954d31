import { expect, test } from "vitest";
import { describeBytes } from "../../../src/trace/replay/judge.ts";

test("data that is text is also shown as text", () => {
  expect(describeBytes(Buffer.from("one\n"), Buffer.from("one"), 10)).toEqual([
    '0a at byte 13 (in "one\\n")',
    'the end at byte 13 (in "one")',
  ]);
  expect(describeBytes(Buffer.from([0]), Buffer.from([0xff]))).toEqual(["00 at byte 0", "ff at byte 0"]);
});

test("long text is cut between characters", () => {
  const around = (middle) => Buffer.from(`${"é".repeat(50)}.${middle}${"é".repeat(50)}`);
  expect(describeBytes(around("a"), around("b"))[1]).toMatch(/ \(in \.\.\."é{11}\.bé{11}"\.\.\.\)$/);
});
