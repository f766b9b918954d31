// What the manual says needs a later kernel than this one.
import assert from "node:assert/strict";
import { open, readFile, stat } from "node:fs/promises";
import { FileType, fromPaths, mirror, mountSupervised, ROOT_INODE } from "fusewire";
import { mountNamespaces, mountTable } from "fusewire/mounts";
import { type Cases, onEach } from "./scene.ts";

const FILE = "echo old > f";
const USE = 'echo new >> f; same "$(cat f $source/f | xargs)" "old new old new"';

export const fallbacks: Cases = {
  async "io_uring gives way to /dev/fuse"(scene) {
    await scene.check("mirror", FILE, USE, { transport: "uring" });
    assert.match(scene.notices.join(), /io_uring.*so \/dev\/fuse is read instead/);
  },

  async "passthrough gives way to the server"(scene) {
    const mounted = await scene.mountFilled("mirror", FILE, { passthrough: true });
    await scene.sh(USE);
    assert.match(scene.notices.join(), /no FUSE passthrough \(Linux 6\.9\)/);
    assert.equal(mounted.stats().operations.WRITE?.count, 1);
  },

  async "statx is answered by getattr"(scene) {
    const mounted = await scene.mountFilled("mirror", FILE);
    // Node asks statx(2) for the birth time.
    const [shown, real] = await Promise.all([stat(`${scene.mountpoint}/f`), stat(`${scene.source}/f`)]);
    for (const field of ["ino", "mode", "size", "mtimeMs"] as const) assert.equal(shown[field], real[field]);
    assert.equal(mounted.stats().operations.STATX, undefined);
  },

  async "the mount table comes from mountinfo, and namespaces from /proc"(scene) {
    await scene.mount("memory");
    assert.equal(mountTable().find(({ target }) => target === scene.mountpoint)?.fstype, "fuse.fusewire");
    assert.throws(() => mountTable({ from: "statmount" }), { code: "ENOSYS", message: /needs Linux 6\.13/ });
    const own = mountNamespaces().find(({ pids }) => pids.includes(process.pid));
    assert.ok(own && own.id === undefined);
    assert.deepEqual(mountTable({ namespace: own }), mountTable());
  },

  async "nextEpoch and prune are refused, and other notifications work"(scene) {
    let text = Buffer.from("one");
    const { notify } = await scene.mount(
      fromPaths({
        exclusive: true,
        getattr: ({ path }) => ({ mode: (path === "/" ? FileType.directory : FileType.file) | 0o555, size: 3 }),
        read: () => text,
      }),
    );
    const needing = (linux: string) => ({ code: "EOPNOTSUPP", message: new RegExp(`needs Linux ${linux}$`) });
    await assert.rejects(notify.nextEpoch(), needing("6.16"));
    await assert.rejects(notify.prune([ROOT_INODE]), needing("6.18"));
    const read = () => readFile(`${scene.mountpoint}/f`, "utf8");
    await read();
    text = Buffer.from("two");
    assert.equal(await read(), "one");
    await notify.invalidate("/f");
    assert.equal(await read(), "two");
  },

  async "expireOnly needs none, as later releases of 6.1 have it"(scene) {
    const { notify } = await scene.mountFilled("memory", "mkdir d; mount -t tmpfs under d");
    await notify.invalidateEntry({ path: "/d", expireOnly: true });
    await scene.sh("umount d");
  },

  async "a symlink is read whole, whatever size it shows"(scene) {
    await scene.mount(
      fromPaths({
        exclusive: true,
        getattr: ({ path }) => ({ mode: (path === "/" ? FileType.directory : FileType.symlink) | 0o555, size: 1 }),
        readlink: () => "a/long/target",
      }),
    );
    await scene.sh('same "$(readlink link) $(readlink link)" "a/long/target a/long/target"');
  },

  async "idmap is refused, and leaves no mount"(scene) {
    await assert.rejects(scene.mount("memory", { idmap: "b:0:1000:10" }), { message: /needs Linux 6\.12/ });
    await scene.sh("! mounted $mnt");
  },

  async "read-ahead is raised through the mount's directory"(scene) {
    await scene.mount("memory", { readAhead: 1024 * 1024 });
    await scene.sh("same $(cat /sys/class/bdi/0:$(stat -c %d .)/read_ahead_kb) 1024");
  },

  ...onEach(["ext4", "overlayfs"], "a file that takes another's inode number is read", async (scene, source) => {
    const stack = "mkdir l u w; mount -t overlay -o lowerdir=l,upperdir=u,workdir=w stacked $source";
    if (source === "overlayfs") await scene.sh(stack, scene.home);
    await scene.mount(mirror(scene.source));
    await scene.sh(`
      echo old > $source/f; number=$(stat -c %i f)
      rm $source/f; echo newer > $source/f; same $(stat -c %i $source/f) $number
      sleep 1; same "$(cat f)" newer`);
  }),

  async "a supervised server's crash fails only the requests that it had read"(scene) {
    const { mountpoint, onError } = scene;
    const mounted = scene.keep(await mountSupervised("/suite/crashing.mjs", mountpoint, { onError }));
    const [first, second] = [await open(`${mountpoint}/first`), await open(`${mountpoint}/second`)];
    await assert.rejects(stat(`${mountpoint}/crash`), { code: "ECONNABORTED" });
    assert.equal(await first.readFile("utf8"), "hello\n");
    await mounted.restart();
    assert.equal(await second.readFile("utf8"), "hello\n");
    await Promise.all([first.close(), second.close()]);
  },

  async "doctor says what is missing"(scene) {
    const findings = await scene.sh("$fusewire doctor");
    assert.match(findings, /^ok +protocol +Linux 6\.1\..* need a newer kernel/m);
    assert.match(findings, /^limited +io_uring .* Linux 6\.14/m);
    assert.match(findings, /^limited +passthrough .* Linux 6\.9/m);
  },
};
