import { constants } from "node:os";
import { expect, test } from "vitest";
import { Errno, errnoName, isErrnoName } from "../../protocol/errno.ts";

test("the numbers are this system's", () => {
  expect(Errno).toMatchObject({ ...constants.errno });
});

test("every number that Linux assigns has a name, and an alias never wins", () => {
  const unnamed = Array.from({ length: 135 }, (_, number) => number).filter((number) => !errnoName(number));
  expect(unnamed).toEqual([0, 41, 58, 134]);
  expect([11, 35, 95].map(errnoName)).toEqual(["EAGAIN", "EDEADLK", "EOPNOTSUPP"]);
});

test("only errno names pass as such", () => {
  expect(["ENOENT", "ENOTSUP", "toString", "enoent", 2].filter(isErrnoName)).toEqual(["ENOENT", "ENOTSUP"]);
});
