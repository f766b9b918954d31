// A filesystem that sees every change lets the kernel keep everything.
import { writeFileSync } from "node:fs";
import { expect, vi } from "vitest";
import { fromPaths, memory, mirror, overlay, wrap } from "../../src/index.ts";
import { replay } from "../../src/trace/index.ts";
import { memoryPaths } from "../conformance/memory-paths.ts";
import { needsPython, python } from "../support/clients.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { LONG, needs, testWith } from "../support/needs.ts";
import { NOBODY, needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { shell, succeed } from "../support/processes.ts";

const EXCLUSIVE = {
  memory: () => memory(),
  mirror: () => mirror(scratchDirectory(), { exclusive: true }),
  overlay: () => overlay({ lower: scratchDirectory(), upper: scratchDirectory(), exclusive: true }),
};

const caller = { uid: 0, gid: 0, pid: 0, signal: new AbortController().signal };
const count = (mounted, operation) => mounted.stats().operations[operation]?.count ?? 0;

async function requestsFor(mounted, work) {
  const before = mounted.stats().requests;
  await work();
  return mounted.stats().requests - before;
}

for (const [name, make] of Object.entries(EXCLUSIVE)) {
  testWith(
    [...needsPython, needs.tool("git")],
    `${name}: warm programs send under one request for fifty files`,
    LONG,
    async () => {
      const FILES = 1000;
      const mounted = await mountForTest(make());
      const inMount = (script) => shell(`cd "$1"; export GIT_CONFIG_GLOBAL=/dev/null; ${script}`, mounted.mountpoint);
      await python(
        mounted.mountpoint,
        `
      for i in range(${FILES}):
        makedirs(f"d{i // 10}", exist_ok=True); put(f"d{i // 10}/f{i}", b"text %d" % (i % 5)); utime(f"d{i // 10}/f{i}", (1, 1))
      symlink("d0/f0", "link")`,
      );
      await inMount("git init -q; git add .; git -c user.name=n -c user.email=n@example.com commit -qm m");
      const programs = {
        "git status --porcelain": "",
        "find . -size +0 -name 'f*' -not -path './.git/*' | wc -l": `${FILES}\n`,
        "grep -R 'text 1' d* link | wc -l": `${FILES / 5}\n`,
      };
      // Reading a file outdates its access time, which the second round fetches.
      for (let round = 0; round < 2; round++) await inMount(Object.keys(programs).join(";"));
      await new Promise((resolve) => setTimeout(resolve, 1100));
      for (const [program, output] of Object.entries(programs)) {
        const requests = await requestsFor(mounted, async () => expect(await inMount(program)).toBe(output));
        expect(requests, program).toBeLessThan(FILES / 50);
      }
    },
  );

  testWith(
    needsPython,
    `${name}: a reader keeps its place while others change and list the directory`,
    LONG,
    async () => {
      await python(
        (await mountForTest(make())).mountpoint,
        `
      names = {f"{i:0100}" for i in range(1500)}
      for name in names: put(name)
      listdir()
      seen = []
      for entry in scandir():
        seen.append(entry.name); unlink(entry.name)
        if len(seen) % 200 == 0: listdir()
      same((len(seen), set(seen), listdir()), (1500, names, []))`,
      );
    },
  );

  testWith(
    needsPython,
    `${name}: a reader who renames each file comes to an end, while others list them`,
    LONG,
    async () => {
      await python(
        (await mountForTest(make())).mountpoint,
        `
      for i in range(600): put(f"{i:0100}")
      for i, entry in enumerate(scandir()):
        assert i < 600
        rename(entry.name, f"r{i:0100}")
        if i % 100 == 0: listdir()
      same(i, 599)`,
      );
    },
  );

  testWith(needsPython, `${name}: blocks show once the writeback cache is written out`, async () => {
    await python(
      (await mountForTest(make(), { writebackCache: true })).mountpoint,
      `fd = create("f"); write(fd, b"x" * 65536); fstat(fd); fsync(fd); time.sleep(1.1); same(fstat(fd).st_blocks, 128)`,
    );
  });

  testWith(needsPython, `${name}: a moved directory lists its new parent`, async () => {
    await python(
      (await mountForTest(make())).mountpoint,
      `
      def parent_listed(path):
        records = ctypes.create_string_buffer(4096)
        c("getdents64", open(path, O_RDONLY), records, 4096)
        return struct.unpack_from("<Q", records, 24)[0]
      makedirs("a/d"); mkdir("b"); listdir("a/d"); rename("a/d", "b/d")
      same(parent_listed("b/d"), stat("b").st_ino)`,
    );
  });

  testWith(
    needsPython,
    `${name}: more files than the server keeps open can be used at once, also unlinked`,
    LONG,
    async () => {
      const mounted = await mountForTest(make());
      await python(
        mounted.mountpoint,
        `
      put("first"); get("first")
      files = [create(str(i)) for i in range(400)]
      for i in range(0, 400, 2): unlink(str(i))
      for i, fd in enumerate(files): write(fd, b"%d" % i); fsync(fd)
      for i, fd in enumerate(files): same(pread(fd, 9, 0), b"%d" % i)
      fsync(open(".", O_RDONLY))`,
      );
      expect([count(mounted, "OPEN"), count(mounted, "RELEASE") < 3, mounted.stats().handles]).toEqual([1, true, 0]);
    },
  );
}

for (const backend of ["mirror:source", "overlay"]) {
  testWith(
    [...needsOrdinaryUser, ...needsPython],
    `${backend}: an open file outlasts a change of its mode`,
    async () => {
      const machine = await ordinaryMachine();
      await python(machine.home, `mkdir("source"); chown("source", ${NOBODY}, ${NOBODY})`);
      const options = backend === "overlay" ? "exclusive,lowerdir=source,upperdir=upper" : "exclusive";
      await machine.start(machine.as([...machine.cli, "mount", backend, "mnt", "-o", options])).printed("Mounted");
      const script = `cd mnt; : > first; cat first; exec 3> f; chmod 0 f
      for i in $(seq 300); do : > $i; done
      mkdir d; exec 4< d; chmod 300 d; python3 -ISc 'import os; os.fsync(4)'
      echo written >&3; stat -c %a f; chmod 400 f; cat f`;
      expect(await machine.run(machine.as(["bash", "-ec", script]))).toMatchObject({
        stdout: "0\nwritten\n",
        stderr: "",
      });
    },
  );
}

testWith(needsPython, "a path filesystem that declares it is asked once, and not about opens", async () => {
  const { open: _, create: __, tmpfile: ___, ...paths } = memoryPaths();
  const mounted = await mountForTest(fromPaths({ ...paths, exclusive: true }));
  const look = `same((listdir("d"), get("d/f"), stat("d/f").st_size, path.exists("g")), (["f"], b"x", 1, False))`;
  await python(mounted.mountpoint, `mkdir("d"); put("d/f", b"x"); ${look}`);
  await python(mounted.mountpoint, `${look}; ${look}; time.sleep(1.1)`);
  // Python asks whether each file is a terminal.
  const asked = () => mounted.stats().requests - count(mounted, "IOCTL");
  const before = asked();
  await python(mounted.mountpoint, look);
  expect(asked()).toBe(before);
});

const READ_TWICE = `put("f", b"x"); get("f"); time.sleep(1.1); get("f")`;

function filled() {
  const filesystem = memory();
  filesystem.mkdir({ parent: 1, name: "d", mode: 0o755, caller });
  return filesystem;
}

const mutated = () => Object.assign(memory(), { access() {} });
for (const [how, make, options] of [
  ["wrapped", () => wrap(memory(), (_, next) => next())],
  ["spread", () => ({ ...memory() })],
  ["inherited from", () => Object.create(memory())],
  ["changed in place", mutated],
  ["filled by calls of its handlers", filled],
  ["mounted with strictatime", memory, { atime: "strictatime" }],
  ["an exclusive mirror, wrapped", () => wrap(EXCLUSIVE.mirror(), (_, next) => next())],
]) {
  testWith(needsPython, `a built-in that is ${how} is asked for every open and read`, async () => {
    const mounted = await mountForTest(make(), options);
    await python(mounted.mountpoint, READ_TWICE);
    expect(["OPEN", "READ", "LOOKUP"].map((operation) => count(mounted, operation))).toEqual([2, 2, 2]);
  });
}

testWith(needsPython, "a timeout that is given wins", async () => {
  const mounted = await mountForTest(memory(), { attrTimeout: 0, negativeTimeout: 0 });
  await python(mounted.mountpoint, `for _ in range(20): stat("."); path.exists("missing")`);
  expect(count(mounted, "GETATTR")).toBeGreaterThanOrEqual(20);
  expect(count(mounted, "LOOKUP")).toBe(20);
});

testWith(
  needsPython,
  "an author's declaration survives wrapping, and notifications tell of the exceptions",
  async () => {
    const inner = memory();
    const mounted = await mountForTest(wrap({ ...inner, exclusive: true }, (_, next) => next()));
    await python(mounted.mountpoint, `${READ_TWICE}; listdir(); stat("."); path.exists("new")`);
    expect(count(mounted, "READ")).toBe(1);
    const { inode } = inner.lookup({ parent: 1, name: "f", caller });
    inner.write({ inode, offset: 0, data: Buffer.from("y"), caller });
    inner.mkdir({ parent: 1, name: "new", mode: 0o755, caller });
    await python(mounted.mountpoint, `same((get("f"), listdir(), path.exists("new")), (b"x", ["f"], False))`);
    await Promise.all(["/f", "/new", "/"].map(mounted.notify.invalidate));
    await python(
      mounted.mountpoint,
      `same((get("f"), sorted(listdir()), path.exists("new")), (b"y", ["f", "new"], True))`,
    );
  },
);

testWith(needsPython, "calls of memory's own handlers, and a second mount, show on the first", async () => {
  const filesystem = memory();
  const [first, second] = [await mountForTest(filesystem), await mountForTest(filesystem)];
  await python(first.mountpoint, `put("f", b"old"); get("f"); listdir(); path.exists("called"); path.exists("second")`);
  filesystem.mkdir({ parent: 1, name: "called", mode: 0o755, caller });
  await python(second.mountpoint, `put("f", b"new"); put("second"); time.sleep(0.5)`);
  await python(
    first.mountpoint,
    `same((get("f"), sorted(listdir()), path.exists("called"), path.exists("second")), (b"new", ["called", "f", "second"], True, True))`,
  );
});

testWith(needsPython, "a recording of an exclusive filesystem replays on another backend", async () => {
  const record = `${scratchDirectory()}/trace`;
  const mounted = await mountForTest({ ...memory(), exclusive: true }, { record });
  await python(
    mounted.mountpoint,
    `put("f", b"x"); get("f"); listdir(); fd = open("f", O_RDONLY); unlink("f"); same(read(fd, 1), b"x"); path.exists("g")`,
  );
  await mounted.unmount();
  for (const backend of [mirror(scratchDirectory()), { ...memory(), exclusive: true }]) {
    expect(await replay(record, backend)).toMatchObject({ differences: [] });
  }
});

testWith(needsPython, "an exclusive overlay with no upper layer refuses to open a file for writing", async () => {
  const lower = scratchDirectory();
  writeFileSync(`${lower}/f`, "x");
  const { mountpoint } = await mountForTest(overlay({ lower, exclusive: true }));
  await python(mountpoint, `get("f"); get("f"); fails("EROFS", open, "f", O_WRONLY)`);
});

testWith([...needsPython, needs.root()], "so does an exclusive mirror of a read-only mount", async () => {
  for (const inside of ["", "/d"]) {
    const source = scratchDirectory();
    await python(source, `mkdir("d"); put("d/f", b"x")`);
    await succeed("mount", ["--bind", "-o", "ro", source + inside, source + inside]);
    const mounted = await mountForTest(mirror(source, { exclusive: true }));
    await python(mounted.mountpoint, `get("d/f"); get("d/f"); fails("EROFS", open, "d/f", O_RDWR)`);
    await mounted.unmount();
    await succeed("umount", [source + inside]);
  }
});

testWith(
  needsPython,
  "a program that was written through an exclusive mirror can soon be run from the source",
  async () => {
    const source = scratchDirectory();
    const { mountpoint } = await mountForTest(mirror(source, { exclusive: true }));
    await shell('cd "$1"; : > first; cat first; cp /bin/true program', mountpoint);
    await vi.waitFor(() => succeed(`${source}/program`, []), { timeout: 10_000, interval: 200 });
  },
);
