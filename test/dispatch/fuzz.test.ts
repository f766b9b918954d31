import { afterEach, expect, test, vi } from "vitest";
import { fuzzSession, noCounts, TEMPERS } from "../../scripts/soak/fuzz/session.ts";
import { Call } from "../../src/dispatch/call.ts";
import { LONG } from "../support/needs.ts";

afterEach(() => vi.restoreAllMocks());

async function fuzz(temper) {
  const counts = noCounts();
  for (let seed = 1; seed <= 12; seed++) await fuzzSession(seed, temper, counts);
  return counts;
}

test.each(TEMPERS)(
  "valid and damaged requests to a %s backend each get the reply that is due",
  LONG,
  async (temper) => {
    const counts = await fuzz(temper);
    expect(counts.damaged).toBeGreaterThan(counts.requests / 10);
    expect(counts.succeeded).toBeGreaterThan(counts.requests / 10);
    expect(counts.poolFull > 0).toBe(temper !== "sync");
  },
);

test("the fuzzer notices a lost reply", async () => {
  vi.spyOn(Call.prototype, "failWith").mockImplementation(() => {});
  await expect(fuzz("sync")).rejects.toThrow(/due: [1-9]/);
});

test("the fuzzer notices a second reply", async () => {
  const { fail } = Call.prototype;
  vi.spyOn(Call.prototype, "fail").mockImplementation(function (error) {
    fail.call(this, error);
    this.answered = false;
    fail.call(this, error);
  });
  await expect(fuzz("sync")).rejects.toThrow("a reply that was not due");
});

test("the fuzzer notices a leaked buffer", async () => {
  vi.spyOn(Call.prototype, "settled").mockImplementation(() => {});
  await expect(fuzz("async")).rejects.toThrow(/buffers: [1-9]/);
});

test.each(TEMPERS)("an open that DESTROY overtakes is released, with a %s backend", async (temper) => {
  const counts = noCounts();
  await fuzzSession(115, temper, counts);
  expect(counts.requests).toBeGreaterThan(0);
});
