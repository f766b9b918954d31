import { EventEmitter, once } from "node:events";
import * as fs from "node:fs";
import { open, readFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mirror } from "../../../src/backends/mirror/index.ts";
import { errno, memory } from "../../../src/index.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest, scratchDirectory } from "../../support/mounts.ts";
import { describeWith, needs, testWith } from "../../support/needs.ts";
import { shell } from "../../support/processes.ts";
import { directories, inMirror, serveApart } from "./support.ts";

const UNCACHED = { entryTimeout: 0, attrTimeout: 0 };

describeWith(needsPython, "operations", () => {
  test("names, numbers and times are the host's", () =>
    inMirror(`
      put(b"\\xff", b"x"); link(b"\\xff", b"\\xfe"); symlink(b"\\xfd", "s")
      same(sorted(listdir(source.encode())), [b"s", b"\\xfe", b"\\xff"])
      same(readlink(b"s"), b"\\xfd")
      same({e.name: e.inode() for e in scandir(".")}, {e.name: e.inode() for e in scandir(source)})
      utime("s", ns=(-1_000_000_001, 2_000_000_002), follow_symlinks=False)
      c("utimensat", AT_FDCWD, b"s", struct.pack("4q", 0, 2**30 - 2, 0, 2**30 - 1), 0x100)
      host = lstat(source + "/s")
      same((host.st_atime_ns, host.st_mtime_ns), (-1_000_000_001, host.st_ctime_ns))
      same(statvfs(".").f_blocks, statvfs(source).f_blocks)`));

  test("what is unlinked or replaced while in use keeps working", () =>
    inMirror(
      `
      mkdir("d"); put("d/f", b"old"); put("g", b"new")
      held, directory = open("d/f", O_PATH), open("d", O_RDONLY)
      rename("g", "d/f"); unlink("d/f"); rmdir("d")
      same(get(f"/proc/self/fd/{held}"), b"old")
      fchmod(directory, 0o700); fsync(directory)
      same((fstat(held).st_nlink, fstat(directory).st_nlink, listdir(source)), (0, 0, []))
      unnamed = open(".", O_TMPFILE | O_RDWR, 0o600); write(unnamed, b"t")
      c("linkat", unnamed, b"", AT_FDCWD, b"t", 0x1000)
      same(get(source + "/t"), b"t")`,
      UNCACHED,
    ));

  test("holes, copies and large xattrs", () =>
    inMirror(`
      f, g = create("f"), create("g")
      write(f, b"x" * 3 * 65536); allocate(f, 3, 65536, 65536)
      same((lseek(f, 0, SEEK_HOLE), lseek(f, 65536, SEEK_DATA)), (65536, 131072))
      same(copy_file_range(f, g, 4, 65534, 1), 4)
      same(get(source + "/g"), b"\\0xx\\0\\0")
      setxattr("g", "user.big", b"v" * 2000); setxattr(g, "user.empty", b"")
      same((getxattr("g", "user.big"), getxattr(source + "/g", "user.empty")), (b"v" * 2000, b""))`));

  test("appends land after what the host wrote, and mapped pages stay in place", () =>
    inMirror(`
      f = create("f", O_APPEND); write(f, b"a")
      write(open(source + "/f", O_WRONLY | O_APPEND), b"b"); write(f, b"c")
      same(get(source + "/f"), b"abc")
      g = create("g", O_APPEND); write(g, b"abc")
      with mmap.mmap(g, 3) as mapped: mapped[0:1] = b"A"; mapped.flush()
      same(get(source + "/g"), b"Abc")`));

  test("appends through the writeback cache", () =>
    inMirror(
      `
      put(source + "/f", b"a")
      f = open("f", O_WRONLY | O_APPEND); write(f, b"b"); close(f)
      same(get(source + "/f"), b"ab")`,
      { writebackCache: true },
    ));

  test("a file replaced on the host is found again at once", () =>
    inMirror(
      `
      put("f", b"old"); put(source + "/g", b"newer"); rename(source + "/g", source + "/f")
      same(get("f"), b"newer")`,
      { entryTimeout: 60, attrTimeout: 60 },
    ));

  test("a tree deeper than PATH_MAX", () =>
    inMirror(`
      for _ in range(20): mkdir("d" * 250); chdir("d" * 250)
      put("f", b"deep"); same(get("f"), b"deep"); unlink("f")
      for _ in range(20): chdir(".."); rmdir("d" * 250)`));

  testWith([needs.root()], "new files belong to the caller, or to a setgid directory's group", () =>
    inMirror(
      `
      for name, mode in ("plain", 0o770), ("shared", 0o2770): mkdir(name); chown(name, 0, 500); chmod(name, mode)
      def make():
        setgroups([500]); setgid(2000); setuid(3_000_000_000)
        for d in "plain", "shared": put(d + "/f"); mkdir(d + "/d", 0o755); symlink("f", d + "/s"); mkfifo(d + "/p")
        fails("EACCES", mkdir, "refused")
      in_child(make)()
      for d, gid in ("plain", 2000), ("shared", 500):
        for name in "fdsp": same(lstat(f"{source}/{d}/{name}")[4:6], (3_000_000_000, gid))
      same((permissions("plain/d"), permissions("shared/d")), ("0o755", "0o2755"))
      put("own"); same(stat("own")[4:6], (0, 0))`,
      { allowOther: true },
    ),
  );

  test("with locks, they hold against the host both ways, and waits end", () =>
    inMirror(
      `
      put("f")
      for lock in fcntl.lockf, fcntl.flock:
        for mine, theirs in ("f", source + "/f"), (source + "/f", "f"), ("f", "f"):
          f = create(mine); lock(f, fcntl.LOCK_EX)
          in_child(lambda: fails("EAGAIN", lock, create(theirs), fcntl.LOCK_SH | fcntl.LOCK_NB))()
          def interrupted():
            def stop(*_): raise OSError(errno.EINTR, "alarm")
            other = create(theirs)
            signal.signal(signal.SIGALRM, stop)
            fails("EINTR", lambda: (signal.setitimer(signal.ITIMER_REAL, 0.05), lock(other, fcntl.LOCK_EX)))
          in_child(interrupted)()
          waiters = [in_child(lambda: (close(f), lock(create(theirs), fcntl.LOCK_EX))) for _ in range(6)]
          time.sleep(0.05); fsync(f); close(f)
          for finish in waiters: finish()
      f = create(source + "/f"); fcntl.lockf(f, fcntl.LOCK_SH, 5, 10)
      found = fcntl.fcntl(create("f"), fcntl.F_GETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))
      same(struct.unpack("hhqqi4x", found)[:4], (fcntl.F_RDLCK, 0, 10, 5))`,
      { locks: true },
    ));
});

describeWith(needsPython, "where it is mounted", () => {
  test("over its own source", async () => {
    const { source } = directories();
    fs.writeFileSync(join(source, "f"), "under");
    await serveApart(source, source);
    const script = `
      mkdir("d"); rename("f", "d/f"); chmod(".", 0o750); close(open(".", O_TMPFILE | O_RDWR))
      print(listdir("."), get("d/f"), permissions("."))`;
    expect(await python(source, script)).toBe("['d'] b'under' 0o750");
  });

  test("inside its source, where other mounts are entered", async () => {
    const { source } = directories();
    await shell('cd "$1"; mkdir self other later; mount -t tmpfs tmpfs other; touch later/f', source);
    await serveApart(source, join(source, "self"));
    const script = `
      same(sorted(listdir(".")), ["later", "other", "self"])
      fails("EDEADLK", stat, "self")
      put("other/f", b"x"); same(get("../other/f"), b"x")
      later = open("later", O_PATH)
      c("mount", b".", b"../later", None, ctypes.c_ulong(4096), None)
      fails("ESTALE", lambda: stat("f", dir_fd=later))`;
    await python(join(source, "self"), script);
  });

  testWith([needs.root()], "on overlayfs, where copying up gives a directory a new birth time", async () => {
    const base = scratchDirectory();
    await shell(
      `mount -t tmpfs tmpfs "$1"; cd "$1"; mkdir -p lower/d upper work merged; echo old > lower/d/f
       mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged`,
      base,
    );
    const { mountpoint } = await mountForTest(mirror(join(base, "merged")), UNCACHED);
    const script = `chdir("d"); f = open("f", O_PATH); put("g"); chmod("f", 0o600); print(sorted(listdir(".")), oct(fstat(f).st_mode))`;
    expect(await python(mountpoint, script)).toBe("['f', 'g'] 0o100600");
  });
});

describeWith(needsPython, "under strain", () => {
  test("far more files than descriptors", async () => {
    const { source, outside } = directories();
    await serveApart(source, outside, "ulimit -n 80");
    const script = `
      for n in range(600): mkdir(f"{n}"); put(f"{n}/f", b"%d" % n)
      for n in range(600): same(get(f"{n}/f"), b"%d" % n); unlink(f"{n}/f"); rmdir(f"{n}")`;
    await python(outside, script);
  });

  for (const [operation, call] of Object.entries({
    fsync: "fsync(f)",
    fallocate: "allocate(f, 0, 0, 10)",
    copyFileRange: 'copy_file_range(f, create("copy"), 1, 0, 0)',
  })) {
    test(`a slow ${operation} holds nothing else up`, async () => {
      const events = new EventEmitter();
      const arrived = once(events, "call");
      const stall = () => new Promise((resolve) => events.emit("call", resolve));
      const source = await mountForTest({ ...memory(), [operation]: stall });
      const mountpoint = scratchDirectory();
      await serveApart(source.mountpoint, mountpoint);
      const slow = python(mountpoint, `f = create("f"); write(f, b"x"); ${call}`);
      const [finish] = await arrived;
      expect(await python(mountpoint, 'put("g", b"served"); print(get("g"))')).toBe("b'served'");
      finish(1);
      await slow;
    });
  }

  test("an error on closing reaches the caller", async () => {
    const source = await mountForTest({ ...memory(), flush: () => Promise.reject(errno("EDQUOT")) });
    const mountpoint = scratchDirectory();
    await serveApart(source.mountpoint, mountpoint);
    await python(mountpoint, 'fails("EDQUOT", close, create("f"))');
  });

  test("the server's own calls may fill the thread pool", async () => {
    const { source } = directories();
    const { mountpoint } = await mountForTest(mirror(source));
    const names = Array.from({ length: 16 }, (_, n) => `${n}`);
    const files = await Promise.all(names.map((name) => open(join(mountpoint, name), "w")));
    await Promise.all(
      files.map((file) =>
        file
          .write("x")
          .then(() => file.sync())
          .then(() => file.close()),
      ),
    );
    expect(await readFile(join(source, "15"), "utf8")).toBe("x");
  });
});
