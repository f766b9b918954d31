import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { memory } from "../../src/backends/memory/index.ts";
import { mirror } from "../../src/backends/mirror/index.ts";
import { overlay } from "../../src/backends/overlay/index.ts";
import { mountForTest } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { compare, needsReference, startPerformer, tmpfs } from "./differential.ts";
import { CASES, casesIn } from "./rights-cases.ts";
import { rightsSequence } from "./rights-sequences.ts";

/** Each is given a way to mount, a maker of empty directories, and one of directories with the setup done. */
const BACKENDS = {
  async memory({ serve, populate }) {
    const subject = await serve(() => memory({ mode: 0o755 }));
    await populate(subject);
    return { subject };
  },
  async mirror({ serve, populated }) {
    const source = await populated();
    return { subject: await serve(() => mirror(source)), stored: () => source };
  },
  async overlay({ serve, empty, populated }) {
    const layers = { lower: await populated(), upper: empty() };
    return { subject: await serve(() => overlay(layers)), stored: () => serve(() => overlay(layers)) };
  },
};

const CACHING = {
  cached: { options: { entryTimeout: 60, attrTimeout: 60 }, seeds: [1, 24] },
  uncached: { options: { entryTimeout: 0, attrTimeout: 0 }, seeds: [25, 32] },
};

async function directoryMaker() {
  const base = await tmpfs();
  let count = 0;
  return () => {
    const directory = join(base, `${++count}`);
    mkdirSync(directory, 0o755);
    return directory;
  };
}

async function compareWithTmpfs(backend, { options, seeds }) {
  const empty = await directoryMaker();
  let mounted = null;
  async function serve(create) {
    await mounted?.unmount();
    mounted = await mountForTest(create(), { allowOther: true, ...options });
    return mounted.mountpoint;
  }
  async function prepare(populate) {
    async function populated() {
      const directory = empty();
      await populate(directory);
      return directory;
    }
    return { ...(await backend({ serve, empty, populate, populated })), reference: await populated() };
  }
  return compare(prepare, { seeds, draw: rightsSequence });
}

// More seeds than the usual ones take as long as they take.
const timeout = process.env.FUSEWIRE_SEEDS ? 0 : undefined;

describeWith(
  [...needsReference, needs.root()],
  "random system calls of several users give what they give on tmpfs",
  LONG,
  () => {
    for (const [name, backend] of Object.entries(BACKENDS)) {
      for (const [caching, how] of Object.entries(CACHING)) {
        test(
          `${name}, ${caching}`,
          async () => {
            expect(await compareWithTmpfs(backend, how)).toContain("as EACCES");
          },
          timeout,
        );
      }
    }

    test("the sequences hold each case that matters several times", async () => {
      const [empty, perform] = [await directoryMaker(), startPerformer()];
      const counts = Object.fromEntries(Object.keys(CASES).map((name) => [name, 0]));
      for (let seed = CACHING.cached.seeds[0]; seed <= CACHING.uncached.seeds[1]; seed++) {
        for (const name of await casesIn(rightsSequence(seed), (steps) => perform(empty(), steps))) counts[name]++;
      }
      expect(Object.entries(counts).filter(([, count]) => count < 2)).toEqual([]);
    });
  },
);
