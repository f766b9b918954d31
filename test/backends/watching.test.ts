// mirror and overlay let the kernel keep what inotify can vouch for.
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { Outbox } from "../../src/backends/host/caching/outbox.ts";
import { memory, mirror, overlay } from "../../src/index.ts";
import { needsPython, python } from "../support/clients.ts";
import { tmpfs } from "../support/everywhere.ts";
import { mountForTest, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { LONG, needs, testWith } from "../support/needs.ts";
import { CLI, start } from "../support/processes.ts";

const BACKENDS = { mirror, overlay: (lower) => overlay({ lower, upper: scratchDirectory() }) };

const helpers = (source) => `
    source = ${JSON.stringify(`${source}/`)}
    def view(top):
      seen = {name: path.lexists(top + name) for name in ("new", "d/new", "d/e/new")}
      for directory, folders, files in walk(top):
        for name in folders + files:
          at = path.join(directory, name); s = lstat(at)
          content = readlink(at) if path.islink(at) else get(at) if name in files else None
          seen[at[len(top):]] = s.st_mode, s.st_uid, s.st_mtime_ns, s.st_size, name in files and s.st_nlink, content
      return seen
    def fill():
      makedirs(source + "d/e"); symlink("f", source + "d/link")
      for name in "f", "d/f", "d/e/f": put(source + name, b"old")
      time.sleep(0.05)
    def shows(change):
      for _ in range(3): view("./")
      change(); time.sleep(1.05)
      same(view("./"), view(source))`;

const CHANGES = `
    def changes():
      put(source + "new"); put(source + "d/e/new"); unlink(source + "f")
      pwrite(create(source + "d/f"), b"NEW", 0); chmod(source + "d/e", 0o700); utime(source + "d/e/f", (1, 2))
      unlink(source + "d/link"); symlink("other", source + "d/link")`;

function watchCount(pid) {
  const infos = readdirSync(`/proc/${pid}/fdinfo`).map((fd) => readFileSync(`/proc/${pid}/fdinfo/${fd}`, "utf8"));
  // The event loop has a descriptor of its own for the same watches.
  return new Set(infos.join("").match(/^inotify wd.*/gm)).size;
}

describe.each(Object.entries(BACKENDS))("%s", (name, make) => {
  const behind = async (script, source = scratchDirectory()) => {
    const mounted = await mountForTest(make(source));
    await python(mounted.mountpoint, helpers(source) + script);
    return mounted;
  };
  const argumentsFor = (source) =>
    name === "mirror"
      ? [`mirror:${source}`, []]
      : ["overlay", ["-o", `lowerdir=${source},upperdir=${scratchDirectory()}`]];

  testWith(needsPython, "what has not changed is not asked for again", async () => {
    const source = scratchDirectory();
    // The events of the filling may come after the first looks.
    const warm = `\n    fill()\n    for _ in range(2): [view("./") for _ in range(3)]; time.sleep(1.1)`;
    const mounted = await behind(warm, source);
    const counts = () =>
      ["LOOKUP", "GETATTR", "READ", "READDIRPLUS", "OPENDIR"].map((op) => mounted.stats().operations[op]?.count);
    const before = counts();
    await python(mounted.mountpoint, `${helpers(source)}\n    view("./")`);
    expect(counts()).toEqual(before);
  });

  testWith(needsPython, "changes of every kind show within a second", () =>
    behind(`${CHANGES}\n    fill(); shows(changes)`),
  );

  testWith(needsPython, "so do a swapped directory, and changes inside it afterwards", LONG, () =>
    behind(`
    fill()
    shows(lambda: (rename(source + "d", source + "moved"), makedirs(source + "d/e")))
    shows(lambda: (put(source + "d/e/new"), put(source + "moved/e/f", b"longer")))`),
  );

  testWith(needsPython, "a directory that was moved, or moved and back, keeps no old misses", () =>
    behind(`
    fill(); mkdir(source + "k"); path.exists("d/e/x"); path.exists("k/x")
    rename(source + "d", source + "moved"); put(source + "moved/e/x")
    rename(source + "k", source + "away"); put(source + "away/x"); time.sleep(0.2); rename(source + "away", source + "k")
    time.sleep(1); same((path.exists("moved/e/x"), path.exists("k/x")), (True, True))`),
  );

  testWith([...needsPython, needs.root()], "what is mounted on it stays when everything is checked again", async () => {
    const script = `
    fill(); mkdir(source + "other"); c("mount", b"tmpfs", b"d", b"tmpfs", 0, None); put("d/precious")
    c("mount", b"tmpfs", (source + "other").encode(), b"tmpfs", 0, None); time.sleep(1)
    try: same(listdir("d"), ["precious"])
    finally: c("umount2", b"d", 2); c("umount2", (source + "other").encode(), 2)`;
    await behind(script, await tmpfs());
  });

  testWith(needsPython, "an open file that has lost its name still shows what the host writes", () =>
    behind(`
    fill(); host = open(source + "f", O_WRONLY | O_APPEND); fd = open("f", O_RDONLY); same(read(fd, 9), b"old")
    unlink("f"); time.sleep(0.1); write(host, b"er"); time.sleep(1.1); same(read(fd, 9), b"er")`),
  );

  testWith(needsPython, "a change shows through a descriptor that is open, and after the mount's own changes", () =>
    behind(`
    fill(); fd = open("d/e/f", O_RDONLY); same(pread(fd, 9, 0), b"old"); put("d/e/own"); unlink("d/e/own")
    append(source + "d/e/f", b"er"); put(source + "d/e/new"); time.sleep(1)
    same((pread(fd, 9, 0), sorted(listdir("d/e"))), (b"older", ["f", "new"]))`),
  );

  testWith(needsPython, "a file with a hard link elsewhere is asked about every second", LONG, () =>
    behind(`
    other = ${JSON.stringify(`${scratchDirectory()}/other`)}
    fill(); link(source + "f", other)
    shows(lambda: put(other, b"changed"))
    shows(lambda: link(source + "d/f", source + "new"))`),
  );

  testWith(needsPython, "an open sees what no watch did: a write through a later link, or through a mapping", () =>
    behind(`
    import mmap
    other = ${JSON.stringify(`${scratchDirectory()}/other`)}
    fill(); [view("./") for _ in range(3)]
    link(source + "f", other); put(other, b"longer"); unlink(other)
    mapped = mmap.mmap(open(source + "d/f", O_RDWR), 3); mapped[:] = b"mid"
    time.sleep(0.1); get("d/f"); get("d/f"); mapped[:] = b"new"
    get("f"); time.sleep(1)
    same((get("f"), stat("f").st_size, get("d/f")), (b"longer", 6, b"new"))`),
  );

  testWith(
    needsPython,
    "a filesystem that is mounted inside the source shows, and can be unmounted",
    LONG,
    async () => {
      await behind(
        `
    fill()
    shows(lambda: (c("mount", b"tmpfs", (source + "d").encode(), b"tmpfs", 0, None), put(source + "d/new")))
    shows(lambda: put(source + "d/new", b"more"))
    shows(lambda: (time.sleep(0.3), c("umount", (source + "d").encode())))`,
        await tmpfs(),
      );
    },
  );

  testWith(needsPython, "a FUSE source, whose changes no watch sees, is asked every second", LONG, async () => {
    const store = { ...memory() };
    const [source, other] = [await mountForTest(store, { entryTimeout: 0, attrTimeout: 0 }), await mountForTest(store)];
    const { mountpoint } = await mountWithCli(...argumentsFor(source.mountpoint));
    await python(mountpoint, `${helpers(other.mountpoint)}${CHANGES}\n    fill(); shows(changes)`);
  });

  testWith(needsPython, "nothing stays stale after the queue has overflowed", LONG, async () => {
    const source = await tmpfs();
    const { mountpoint, child } = await mountWithCli(...argumentsFor(source));
    await python(
      mountpoint,
      `${helpers(source)}${CHANGES}
    def unheard():
      kill(${child.pid}, signal.SIGSTOP)
      for _ in range(int(get("/proc/sys/fs/inotify/max_queued_events")) // 2 + 1): mkdir(source + "x"); rmdir(source + "x")
      changes(); kill(${child.pid}, signal.SIGCONT)
    fill(); shows(unheard)`,
    );
  });

  testWith(
    [...needsPython, needs.root()],
    "it takes an eighth of the watches, and does without more",
    LONG,
    async () => {
      const [source, mountpoint] = [scratchDirectory(), scratchDirectory()];
      const [backend, options] = argumentsFor(source);
      const limited = 'echo 32 > /proc/sys/user/max_inotify_watches; exec "$@"';
      const mounting = [process.execPath, ...CLI, "mount", backend, mountpoint, ...options];
      const server = start("unshare", ["-Urm", "sh", "-ec", limited, "limited", ...mounting]);
      await server.printed("Mounted");
      const script = `${helpers(source)}${CHANGES}
    for i in range(40): mkdir(source + str(i)); listdir(str(i))
    fill(); shows(changes); time.sleep(1.5)`;
      await python(mountpoint, script, ["nsenter", `--target=${server.child.pid}`, "-U", "-m"]);
      expect(watchCount(server.child.pid)).toBe(4);
    },
  );
});

testWith(
  needsPython,
  "the host's append shows after a write through the mirror, also to mappings and sendfile",
  async () => {
    const source = scratchDirectory();
    await python(
      (await mountForTest(mirror(source))).mountpoint,
      `${helpers(source)}
    import mmap
    put(source + "f", b"aaaa"); mapped = mmap.mmap(open("f", O_RDWR), 4); mapped[:1] = b"b"; mapped.flush(); put("g", b"aaaa")
    time.sleep(0.1); append(source + "f", b"cc"); append(source + "g", b"cc"); time.sleep(1)
    same((read(open("f", O_RDONLY), 9), sendfile(pipe()[1], open("g", O_RDONLY), 0, 9)), (b"baaacc", 6))`,
    );
  },
);

testWith(needsPython, "a directory that is renamed in one layer merges with what lies below its new name", async () => {
  const lower = [scratchDirectory(), scratchDirectory()];
  await python(
    (await mountForTest(overlay({ lower }))).mountpoint,
    `
    top, bottom = ${JSON.stringify(lower)}
    for file in top + "/d/top", bottom + "/d/low", bottom + "/e/other": makedirs(path.dirname(file)); put(file)
    listdir("d"); rename(top + "/d", top + "/e"); time.sleep(1)
    same(sorted(listdir("e")), ["other", "top"])
    put(bottom + "/e/later"); time.sleep(1)
    same(sorted(listdir("e")), ["later", "other", "top"])`,
  );
});

test("neither a flood of notifications for one directory, nor one that waits, holds up another's", async () => {
  const outbox = new Outbox(2);
  const sent = [];
  outbox.add("locked", () => new Promise(() => {}));
  for (const key of ["locked", "flooded", "flooded", "flooded", "flooded", "other"]) {
    outbox.add(key, async () => sent.push(key));
  }
  await vi.waitFor(() => expect(sent).toHaveLength(5));
  expect(sent).toEqual(["flooded", "flooded", "other", "flooded", "flooded"]);
});
