import { expect, onTestFinished, test, vi } from "vitest";
import { badResult } from "../../src/dispatch/messages/results.ts";
import { safeReporter } from "../../src/dispatch/observers/error-report.ts";

test("a bad result is one line with its mode in octal, and a thrown error keeps its stack", () => {
  const print = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => print.mockRestore());
  const report = safeReporter(undefined);
  report(badResult("mode", "a file's", 0o644), "GETATTR");
  report(badResult("size", "even", 9), "GETATTR");
  report(new TypeError("thrown"), "READ");
  expect(print.mock.calls.flat()).toEqual([
    "fusewire: GETATTR failed: mode must be a file's, but is 0o644",
    "fusewire: GETATTR failed: size must be even, but is 9",
    expect.stringMatching(/thrown\n +at /),
  ]);
});
