import { test } from "vitest";
import { fromStore } from "../../../src/index.ts";
import { needsReference } from "../../conformance/differential.ts";
import { describeConformance } from "../../support/conformance.ts";
import { describeWith } from "../../support/needs.ts";
import { compareWithTmpfs, describeAnyStore, NOT_APPLICABLE } from "./any-store.ts";
import { BARE, Bucket } from "./bucket.ts";

const log = () => {};

describeConformance("a full store", () => fromStore(new Bucket().store(), { metadata: true, log }), {
  skips: NOT_APPLICABLE,
});
describeConformance(
  "a bare store, in the background",
  () => fromStore(new Bucket().store(BARE), { upload: "background", log }),
  {
    skips: [...NOT_APPLICABLE, "symlink"],
  },
);

describeAnyStore("a store in this process", () => {
  const bucket = new Bucket();
  return () => bucket.store({ pageSize: 7 });
});

describeWith(needsReference, "random system calls give what they give on tmpfs", () => {
  test.each([
    ["a bare store", BARE, {}, [7, 9]],
    ["a store that is listed at every step", {}, { listingTimeout: 0, upload: "background" }, [10, 12]],
    ["a store that cannot copy", { without: ["copy"] }, { metadata: true }, [13, 14]],
  ])("on %s", async (_, features, options, seeds) => {
    const bucket = new Bucket();
    await compareWithTmpfs(() => bucket.store(features), options, seeds);
  });
});
