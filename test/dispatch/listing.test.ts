import fc from "fast-check";
import { expect, test } from "vitest";
import { direntSize, OpenListing } from "../../src/dispatch/open-files/listing.ts";

test("an endless run of bad names fails the listing, and closes its generator", () => {
  let closed = false;
  function* nonsense() {
    try {
      for (;;) yield 7;
    } finally {
      closed = true;
    }
  }
  const reports = [];
  const listing = new OpenListing(1, nonsense(), undefined, (error) => reports.push(error));
  expect(() => listing.page(0, 4096, 0)).toThrow("EIO");
  expect([reports.length, closed]).toEqual([100, true]);
});

test("an array of bad names fails the listing at the same count", () => {
  const reports = [];
  const listing = new OpenListing(1, Array(1000).fill("a/b"), undefined, (error) => reports.push(error));
  expect(() => listing.page(0, 4096, 0)).toThrow("EIO");
  expect(reports).toHaveLength(100);
});

test("pages are as full as they can be and give each name once, from an array or an iterator", () => {
  const name = fc.stringMatching(/^[a-z]{1,20}$/);
  const wide = name.map((text) => `${text}é日本語`);
  const names = fc.array(fc.oneof({ arbitrary: name, weight: 100 }, wide), { maxLength: 700, size: "max" });
  const bytesOf = (entries) => entries.reduce((total, entry) => total + direntSize(Buffer.byteLength(entry.name)), 0);
  fc.assert(
    fc.property(names, fc.boolean(), fc.integer({ min: 100, max: 9000 }), (all, asArray, room) => {
      const listing = new OpenListing(1, asArray ? all : all.values(), undefined, expect.unreachable);
      const expected = [".", "..", ...all].map((text) => ({ name: text }));
      for (let at = 0; at < expected.length; ) {
        const page = listing.page(at, room, 0);
        expect(page).toMatchObject(expected.slice(at, at + page.length));
        expect(bytesOf(page)).toBeLessThanOrEqual(room);
        at += page.length;
        if (at < expected.length) expect(bytesOf([...page, expected[at]])).toBeGreaterThan(room);
      }
      expect(listing.page(expected.length, room, 0)).toEqual([]);
    }),
    { seed: 1, numRuns: 40 },
  );
});
