import fc from "fast-check";
import { expect, test } from "vitest";
import { SharedListing } from "../../src/dispatch/open-files/shared-listings.ts";

const names = fc.shuffledSubarray([..."abcdefghijkl"]);
const TWO_ENTRIES = 64;

test("a reader sees each lasting name once, however often others list the directory meanwhile", () => {
  fc.assert(
    fc.property(fc.array(names, { minLength: 1, maxLength: 8 }), (passes) => {
      const listing = new SharedListing();
      const seen = [];
      let position = 0;
      for (let turn = 0; ; turn++) {
        const pass = passes[turn];
        if (pass)
          listing.update(
            listing.startPass(),
            pass.map((name) => ({ name })),
          );
        const { entries, after } = listing.page(position, TWO_ENTRIES, 0);
        if (entries.length === 0) break;
        seen.push(...entries.map(({ name }) => name));
        position = after(entries.length - 1);
      }
      const lasting = passes[0].filter((name) => passes.every((pass) => pass.includes(name)));
      expect(seen.filter((name) => lasting.includes(name))).toEqual(lasting);
      expect(seen.filter((name) => !passes[0].includes(name))).toEqual([]);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("a slow pass does not replace a later one", () => {
  const listing = new SharedListing();
  const [slow, quick] = [listing.startPass(), listing.startPass()];
  listing.update(quick, [{ name: "new" }]);
  listing.update(slow, [{ name: "old" }]);
  expect(listing.page(0, 4096, 0).entries).toEqual([{ name: "new" }]);
});
