import { describe, expect, test } from "vitest";
import { conformance } from "../../src/testing/index.ts";

/** Runs the suite, and requires that exactly the cases matching `skips` do not apply, so none is lost unnoticed. */
export function describeConformance(title, create, { skips = [], ...options } = {}) {
  describe(title, () => {
    for (const { name, run } of conformance(create, options)) {
      const applies = !skips.some((skip) => (typeof skip === "string" ? name.includes(skip) : skip.test(name)));
      test(applies ? name : `does not apply: ${name}`, async () => {
        const reasons = [];
        await run({ skip: (reason) => reasons.push(reason) });
        expect(reasons).toEqual(applies ? [] : [expect.any(String)]);
      });
    }
  });
}
