// The table of docs/caching.md. The guest's clock skips idle time, so the sleeps cost nothing.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import type { Mounted } from "fusewire";
import { type Cases, EVERY_BACKEND, onEach } from "./scene.ts";

const WATCHED = ["mirror", "overlay"] as const;

// Data is kept only once a file's ctime is in the past.
const FILES = "mkdir -p d/e; for name in f g d/f d/g d/e/f d/e/g; do echo old > $name; done; sleep 3";
const VIEW = `
  view() { cd $1; ls -lnR --full-time | grep -v -e ^d -e ^total; grep -r . . | sort; stat -c %a d/e; [ ! -e new ] || echo new; }
  warm() { for pass in 1 2; do view $mnt > /dev/null; done; }
  agrees() { sleep 1; same "$(view $mnt)" "$(view $source)"; }`;

/** The kinds of request that arrive during `work`. */
async function askedDuring(mounted: Mounted, work: () => Promise<unknown>): Promise<string[]> {
  const before = mounted.stats().operations;
  await work();
  const after = Object.entries(mounted.stats().operations);
  return after.flatMap(([name, { count }]) => (count === before[name]?.count ? [] : name)).sort();
}

export const caching: Cases = {
  ...onEach(EVERY_BACKEND, "warm reads are not asked for again", async (scene, backend) => {
    const mounted = await scene.mountFilled(backend, FILES);
    await scene.sh(`${VIEW}; warm; sleep 2`);
    const asked = await askedDuring(mounted, () => scene.sh(`${VIEW}; same $(view $mnt | grep -c :old) 6`));
    assert.deepEqual(asked, WATCHED.some((name) => name === backend) ? ["OPEN", "RELEASE"] : []);
  }),

  ...onEach(WATCHED, "changes behind the mount show within a second", (scene, backend) =>
    scene.check(
      backend,
      `${FILES}; ln -s f d/link`,
      `${VIEW}; warm; exec 3< d/g; cd $source
      echo new > new; rm f; echo NEW > d/f; echo longer >> d/g; chmod 700 d/e; touch -d @1000 d/e/f; ln -sf g d/link
      echo replaced > next; mv next g
      agrees; same "$(cat <&3 | xargs)" "old longer"
      mv d moved; mkdir -p d/e; echo other > d/f; agrees`,
    ),
  ),

  ...onEach(WATCHED, "an ACL that is set behind the mount counts", (scene, backend) =>
    scene.check(
      backend,
      "echo text > f; setfacl -m u:1001:r f",
      `same "$(as 1000 cat f)" text; setfacl -m u:1000:- $source/f; sleep 1
      refused "Permission denied" as 1000 cat f`,
      { allowOther: true },
    ),
  ),

  ...onEach(WATCHED, "a mount inside the source shows, and disturbs nothing", (scene, backend) =>
    scene.check(
      backend,
      `${FILES}; mkdir kept`,
      `${VIEW}; warm; mount -t tmpfs own $mnt/kept; cd $mnt/d
      mount -t tmpfs inner $source/d/e; echo inner > $source/d/e/f; sleep 1
      same "$(readlink /proc/self/cwd) $(cat e/*)" "$mnt/d inner"
      umount $mnt/kept`,
    ),
  ),

  async "nothing stays stale after the queue of events has overflowed"(scene) {
    const limit = "/proc/sys/fs/inotify/max_queued_events";
    const before = await scene.sh(`cat ${limit}; echo 1 > ${limit}`);
    await scene.mountFilled("mirror", FILES).finally(() => scene.sh(`echo ${before.trim()} > ${limit}`, "/"));
    await scene.sh(`${VIEW}; warm`);
    // The server cannot read the queue while its thread does this.
    for (const name of ["f", "d/f", "new", "d/e/new"]) writeFileSync(`${scene.source}/${name}`, "changed\n");
    await scene.sh(`${VIEW}; agrees`);
  },
};
