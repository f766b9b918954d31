import fc from "fast-check";
import { expect, test } from "vitest";
import { Durations } from "../../src/dispatch/observers/durations.ts";

test("an empty histogram is all zero", () => {
  const durations = new Durations();
  expect([durations.mean, durations.quantile(0.5), durations.max]).toEqual([0, 0, 0]);
});

test("quantiles are within 1% of the sorted values", () => {
  const values = fc.array(fc.double({ min: 0.02, max: 4e9, noNaN: true }), { minLength: 1, maxLength: 300 });
  const property = fc.property(values, fc.constantFrom(0.5, 0.99), (list, share) => {
    const durations = new Durations();
    for (const value of list) durations.add(value);
    const exact = list.toSorted((a, b) => a - b)[Math.ceil(share * list.length) - 1];
    expect(Math.abs(durations.quantile(share) / exact - 1)).toBeLessThan(0.01);
    expect(durations.max).toBe(Math.max(...list));
  });
  fc.assert(property, { seed: 1 });
});
