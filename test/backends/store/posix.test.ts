import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { fromStore } from "../../../src/index.ts";
import { needsReference } from "../../conformance/differential.ts";
import { describeConformance } from "../../support/conformance.ts";
import { describeWith, LONG } from "../../support/needs.ts";
import { PROJECT, shell, succeed } from "../../support/processes.ts";
import { compareWithTmpfs, describeAnyStore, NOT_APPLICABLE } from "./any-store.ts";
import { BARE, Bucket } from "./bucket.ts";
import { mountStore, noise } from "./support.ts";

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

describeWith(needsReference, "random system calls give what they give on tmpfs", LONG, () => {
  test.each([
    ["a bare store", BARE, {}, [7, 9]],
    ["a store that is listed at every step", {}, { listingTimeout: 0, upload: "background" }, [10, 12]],
    ["a store that cannot copy", { without: ["copy"] }, { metadata: true }, [13, 14]],
  ])("on %s", async (_, features, options, seeds) => {
    const bucket = new Bucket();
    await compareWithTmpfs(() => bucket.store(features), options, seeds);
  });
});

describeWith(
  needsReference,
  "after changes that race within one mount, the store has what the mount shows",
  LONG,
  () => {
    const [first, last = first] = process.env.FUSEWIRE_SEEDS?.split("-").map(Number) ?? [1];
    test.each([
      [{ listingTimeout: 0.01, metadata: true }, {}],
      [{ listingTimeout: 0.01, upload: "background" }, {}],
      [{ upload: "background", metadata: true }, { without: ["copy"] }],
      [{ listingTimeout: 0.01 }, BARE],
    ])("%j", async (options, features) => {
      for (let seed = first; seed <= last; seed++) {
        const bucket = new Bucket();
        const delays = noise(2 ** 16, seed).values();
        const pause = () => sleep(delays.next().value % 4);
        bucket.around = (_, proceed) => pause().then(proceed).finally(pause);
        const { mountpoint, log } = await mountStore(bucket.store(features), options);
        await succeed("python3", ["-IS", `${PROJECT}test/backends/store/churn.py`, mountpoint, `${seed}`, "100"]);
        const fields = options.metadata ? "%p %m\\n" : "%p\\n";
        const show = 'cd "$1"; sync .; find . -printf "$2" | sort; find . -type f -exec md5sum {} + | sort';
        const shown = await shell(show, mountpoint, fields);
        expect(
          log.filter((line) => !line.startsWith("Still")),
          `seed ${seed}`,
        ).toEqual([]);
        expect(await shell(show, (await mountStore(bucket.store(), options)).mountpoint, fields)).toBe(shown);
      }
    });
  },
);
