import { expect, test } from "vitest";
import { OpenListing } from "../../src/dispatch/listing.ts";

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
