import { existsSync, readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { type Check, ifSupported, Mismatch, NotApplicable, type Trial } from "./trial.ts";

const ROUNDS = 20;
const DESCRIPTORS = "/dev/fd";

/** Makes a function that opens and closes in each way that the filesystem allows, and leaves nothing behind. */
async function workload(t: Trial, onOpen: () => void = () => {}): Promise<() => Promise<void>> {
  const { client } = t;
  const sample = (await t.survey()).find(({ stats }) => stats.isFile() && stats.mode & 0o444);
  // Files that stay would rightly stay in a cache.
  const canUnlink = await ifSupported(
    client.writeFile("/check-temporary", "").then(() => client.unlink("/check-temporary").then(() => true)),
  );
  return async () => {
    const directory = await client.open("/");
    onOpen();
    // The listing is left unfinished.
    await directory.entries().next();
    await directory.close();
    if (sample) {
      const file = await client.open(sample.path);
      onOpen();
      await file.read(Buffer.alloc(1));
      await file.close();
    }
    if (canUnlink) {
      const file = await client.open("/check-temporary", "w");
      onOpen();
      await file.write("data");
      await client.unlink("/check-temporary");
      await file.close();
    }
    await client.dropCaches();
  };
}

/** Fails if something is left for most rounds. Other tests may share the process, so a few more prove nothing. */
async function expectNoneLeft(what: string, left: () => number): Promise<void> {
  // A filesystem may close things in the background.
  for (let attempt = 0; left() >= ROUNDS / 2; attempt++) {
    if (attempt === 5) throw new Mismatch(`${what} left by ${ROUNDS} rounds of opening and closing`, "0", `${left()}`);
    await sleep(10 * 2 ** attempt);
  }
}

async function expectNoGrowth(t: Trial, what: string, count: () => number): Promise<void> {
  const round = await workload(t);
  await round();
  const before = count();
  for (let done = 0; done < ROUNDS; done++) await round();
  await expectNoneLeft(what, () => count() - before);
}

function garbageCollector(): () => void {
  setFlagsFromString("--expose-gc");
  return runInNewContext("gc");
}

export const leakChecks: Check[] = [
  {
    name: "no host descriptors leak",
    fix: "close in release and releasedir whatever open, create, opendir and readdir opened; on inodes, in forget what lookup did",
    async run(t) {
      if (!existsSync(DESCRIPTORS)) throw new NotApplicable(`this system has no ${DESCRIPTORS} to count them in`);
      await expectNoGrowth(t, "descriptors", () => readdirSync(DESCRIPTORS).length);
    },
  },
  {
    name: "released handles are let go",
    fix: "remove the handle from your tables in release and releasedir",
    async run(t) {
      const seen = new WeakSet<object>();
      const handles: WeakRef<object>[] = [];
      const round = await workload(t, () => {
        const { handle } = t.lastOpened();
        if (typeof handle !== "object" || handle === null || seen.has(handle)) return;
        seen.add(handle);
        handles.push(new WeakRef(handle));
      });
      for (let done = 0; done < ROUNDS; done++) await round();
      if (handles.length < ROUNDS) throw new NotApplicable("opening makes no new object as a handle");
      const collect = garbageCollector();
      // A WeakRef holds its target until the turn ends.
      await sleep(0);
      await expectNoneLeft("handles", () => {
        collect();
        return handles.filter((handle) => handle.deref() !== undefined).length;
      });
    },
  },
  {
    name: "the filesystem's own count of open things does not grow",
    fix: "give back in release and releasedir (on inodes, also in forget) whatever countOpen counts",
    async run(t) {
      const { countOpen } = t.options;
      if (!countOpen) throw new NotApplicable("no countOpen was given");
      await expectNoGrowth(t, "open things", countOpen);
    },
  },
];
