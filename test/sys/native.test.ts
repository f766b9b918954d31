// @isolated, because ffi-rs loads only once.
import { expect, test, vi } from "vitest";
import { ffiRs } from "../../src/sys/native.ts";

test("loading ffi-rs leaves the network out of the report that it asks for, and the setting as it was", () => {
  const excluded = [];
  const { getReport } = process.report;
  vi.spyOn(process.report, "getReport").mockImplementation(() => {
    excluded.push(process.report.excludeNetwork);
    return getReport();
  });
  ffiRs();
  expect([new Set(excluded), process.report.excludeNetwork]).toEqual([new Set([true]), false]);
});
