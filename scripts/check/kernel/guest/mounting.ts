import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { constants } from "node:os";
import { mountInWorker } from "fusewire";
import { type Cases, EVERY_BACKEND, onEach } from "./scene.ts";

const USE = 'echo hello > f; same "$(cat f)" hello';

const FILES = "mkdir d; echo one > d/a; echo two > b; dd if=/usr/bin/node of=large bs=300k count=1 status=none";
const WORK = `
  echo more >> b; mv d e; ln e/a hard; ln -s e/a soft; mkfifo pipe; touch -d @1000 b
  same "$(cat b soft | xargs)" "two more one"
  same "$(stat -c '%h %s' hard) $(stat -c %Y b)" "2 4 1000"
  cp large copy; cmp large copy; truncate -s 2 copy; truncate -s 4 copy; sync copy
  same "$(xxd -p copy)" 7f450000
  setfattr -n user.note -v kept b; same "$(getfattr --only-values -n user.note b)" kept
  refused "not empty" rmdir e
  exec 3< e/a; rm -r e hard; same "$(cat <&3)" one
  same "$(echo *)" "b copy large pipe soft"`;

export const mounting: Cases = {
  ...onEach(["syscall", "fsmount", "fusermount"], "mounts and unmounts", async (scene, method) => {
    const mounted = await scene.mount("memory", { method });
    await scene.sh(`${USE}; grep -q " $mnt fuse.fusewire rw,nosuid,nodev" /proc/mounts`);
    await mounted.unmount();
    assert.equal(await mounted.closed, "unmounted");
    await scene.sh("! mounted $mnt");
  }),

  ...onEach(["ext4", ...EVERY_BACKEND], "everyday work", (scene, target) => scene.check(target, FILES, WORK)),

  "everyday work under the writeback cache": (scene) => scene.check("mirror", FILES, WORK, { writebackCache: true }),

  async "a remount, and an unmount from outside"(scene) {
    const mounted = await scene.mount("memory");
    await mounted.remount({ readOnly: true });
    await scene.sh("refused Read-only touch $mnt/f; umount $mnt", "/");
    assert.equal(await mounted.closed, "external");
  },

  async "a busy mount stays until it is forced"(scene) {
    const mounted = await scene.mount("memory");
    const file = await open(`${scene.mountpoint}/f`, "w");
    await assert.rejects(mounted.unmount(), { code: "EBUSY" });
    await mounted.unmount({ force: true });
    await assert.rejects(file.write("late"), { code: "ENOTCONN" });
    await file.close().catch(() => {});
  },

  async "a synchronous call from the serving thread fails"(scene) {
    await scene.mount("memory", { watchdog: true });
    assert.throws(() => readFileSync(`${scene.mountpoint}/f`), { errno: -constants.errno.EDEADLK });
  },

  async "a worker serves its owner's synchronous calls"(scene) {
    scene.keep(await mountInWorker("memory", scene.mountpoint, { onError: scene.onError }));
    writeFileSync(`${scene.mountpoint}/f`, "hello");
    assert.equal(readFileSync(`${scene.mountpoint}/f`, "utf8"), "hello");
  },

  "an ordinary user mounts from the command line, and a signal unmounts": (scene) =>
    scene.sh(
      `chown 1000 $mnt
      /usr/bin/setpriv --reuid 1000 --regid 1000 --clear-groups $fusewire mount memory $mnt & server=$!
      until mounted $mnt; do kill -0 $server; sleep 1; done
      same "$(as 1000 sh -c 'echo hello > $mnt/f; cat $mnt/f')" hello
      refused "Permission denied" cat $mnt/f
      kill $server; wait $server || true
      ! mounted $mnt`,
      scene.home,
    ),

  "an ordinary user runs a command on an overlay": (scene) =>
    scene.sh(
      `echo old > f; echo old > shared; chown 1000:1000 .. . f; chown 1000:100 shared
      as 1000 $fusewire run overlay . -o lowerdir=.,upperdir=../changes -- sh -ec 'echo new > f; echo new >> shared'
      same "$(cat f shared ../changes/f ../changes/shared | xargs)" "old old new old new"`,
      scene.source,
    ),
};
