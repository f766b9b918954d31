// Changes files behind a mount whose caches are warm, and requires that nothing is stale a second later.
import { mkdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { mirror, overlay } from "../../src/index.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith, LONG } from "../support/needs.ts";
import { needsReference, seedsIn, startPerformer, tmpfs } from "./differential.ts";
import { NAMES, sequence } from "./sequences.ts";

const ROUNDS = 4;
const PATHS = ["", "d/", "e/", "d/e/"].flatMap((directory) => NAMES.map((name) => directory + name));
/** Misses too, which no walk of the tree would ask about. */
const LOOK = [...PATHS.map((path) => ["lstat", path]), ["tree", true]];

/** All seeds share each wait, in directories of their own. `own` operations go through the mount in each round. */
async function compareBehind(make, own, pause = 1050) {
  const [source, reference] = [await tmpfs(), await tmpfs()];
  const seeds = seedsIn([1, 25]);
  for (const seed of seeds) for (const top of [source, reference]) mkdirSync(`${top}/${seed}`);
  const { mountpoint } = await mountForTest(await make(source));
  const perform = startPerformer();
  for (let round = 0; round < ROUNDS; round++) {
    for (const seed of seeds) {
      const operations = sequence(seed * ROUNDS + round, own + 40);
      const [through, behind] = [[...operations.slice(0, own), ...LOOK, ...LOOK], operations.slice(own)];
      expect(await perform(`${mountpoint}/${seed}`, through), `seed ${seed}, round ${round}`).toEqual(
        await perform(`${reference}/${seed}`, through),
      );
      for (const top of [source, reference]) await perform(`${top}/${seed}`, behind);
    }
    await sleep(pause);
    for (const seed of seeds) {
      expect(await perform(`${mountpoint}/${seed}`, LOOK), `seed ${seed}, after round ${round}`).toEqual(
        await perform(`${reference}/${seed}`, LOOK),
      );
    }
  }
}

describeWith(needsReference, "random changes show within a second", LONG, () => {
  test("behind a mirror that is written too", () => compareBehind(mirror, 20));

  test("in an overlay's lower layer", () =>
    compareBehind(async (lower) => overlay({ lower, upper: await tmpfs() }), 0));

  test("the comparison notices a mount that does not look", async () => {
    const blind = (source) => mirror(source, { exclusive: true });
    await expect(compareBehind(blind, 0, 0)).rejects.toThrow("after round 0");
  });
});
