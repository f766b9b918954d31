import { describe, expect, test } from "vitest";
import { conformance } from "../../src/testing/index.ts";
import { LONG } from "./needs.ts";

/** Few, since many filesystems take them. FUSEWIRE_SEQUENCES gives a longer run. */
const sequences = Number(process.env.FUSEWIRE_SEQUENCES ?? 3);

/**
 * Runs the suite, and requires that exactly the cases matching `skips` do not apply, so none is lost unnoticed.
 * `fails` maps the name of a case that is known to fail to its message.
 */
export function describeConformance(title, create, { skips = [], fails = {}, ...options } = {}) {
  describe(title, () => {
    for (const { name, run } of conformance(create, { sequences, ...options })) {
      if (name in fails) {
        test(`known to fail: ${name}`, () => expect(run()).rejects.toThrow(fails[name]));
        continue;
      }
      const applies = !skips.some((skip) => (typeof skip === "string" ? name.includes(skip) : skip.test(name)));
      const length = applies && name.startsWith("random sequences") ? LONG : {};
      test(applies ? name : `does not apply: ${name}`, length, async () => {
        const reasons = [];
        await run({ skip: (reason) => reasons.push(reason) });
        expect(reasons, "`skips` must name exactly the cases that do not apply").toEqual(
          applies ? [] : [expect.any(String)],
        );
      });
    }
  });
}
