// What real system calls look like from inside a filesystem.
import { once } from "node:events";
import { constants } from "node:fs";
import { readFile, stat, writeFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { errno, FileType, memory } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { mountingWith, TRANSPORTS } from "./fast-paths.ts";

function testHandlers(transport) {
  const mount = mountingWith({ transport });

  /** Mounts memory with some handlers replaced. `replace` is given the originals. */
  function mountWrapped(replace, options) {
    const inner = memory({ mode: 0o777 });
    return mount({ ...inner, ...replace(inner) }, options);
  }

  describe("locks", () => {
    test.each([
      ["POSIX", "fcntl.lockf(fd, fcntl.LOCK_EX, 10, 2**32)", { start: 2 ** 32, end: 2 ** 32 + 9, wait: true }],
      [
        "OFD",
        'fcntl.fcntl(fd, 37, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 5, 0, 0))',
        { start: 5, end: Infinity, wait: false },
      ],
      ["flock", "fcntl.flock(fd, fcntl.LOCK_EX)", { wait: true, flock: true }],
    ])("a %s lock reaches its handler, and is dropped on close", async (_, take, expected) => {
      const seen = [];
      const { mountpoint } = await mountWrapped(() => ({
        getlk() {},
        setlk: (request) => seen.push(request),
        flock: (request) => seen.push({ ...request, flock: true }),
      }));
      await python(mountpoint, `fd = create("f"); ${take}; close(fd)`);
      await expect
        .poll(() => seen)
        .toMatchObject([
          { type: "write", ...expected },
          { type: "unlock", owner: seen[0].owner },
        ]);
    });

    test("a conflict reaches the caller", async () => {
      const { mountpoint } = await mountWrapped(() => ({
        getlk: () => ({ type: "read", start: 3, end: 6, pid: process.pid }),
        setlk: () => Promise.reject(errno("EAGAIN")),
      }));
      await python(
        mountpoint,
        `
      fd = create("f")
      fails("EAGAIN", fcntl.lockf, fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
      held = fcntl.fcntl(fd, fcntl.F_GETLK, struct.pack("hhqqi4x", fcntl.F_WRLCK, 0, 0, 0, 0))
      same(struct.unpack("hhqqi4x", held), (fcntl.F_RDLCK, 0, 3, 4, ${process.pid}))`,
      );
    });
  });

  describe("handlers", () => {
    test("poll and ioctl", async () => {
      const { mountpoint } = await mountWrapped(() => ({
        poll: () => 4,
        ioctl: ({ command, input }) => ({ result: command & 0xff, output: Buffer.from(input).reverse() }),
      }));
      await python(
        mountpoint,
        `
      fd = create("f"); poller = select.poll(); poller.register(fd); data = bytearray(b"abcd")
      same(poller.poll(0), [(fd, select.POLLOUT)])
      same((fcntl.ioctl(fd, 0xC0047807, data), data), (7, b"dcba"))`,
      );
    });

    test("a minimal filesystem outlives calls that it lacks", async () => {
      const file = { inode: 2, mode: FileType.file | 0o644 };
      const { mountpoint } = await mount({
        getattr: ({ inode }) => (inode === 1 ? { mode: FileType.directory | 0o755 } : file),
        lookup: ({ name }) => (name === "f" ? file : undefined),
      });
      await python(
        mountpoint,
        `
      fd = open("f", O_RDWR)
      same(select.select([fd], [], [], 0)[0], [fd])
      fails("ENOTTY", fcntl.ioctl, fd, 0x7801)
      fails("EOPNOTSUPP", getxattr, fd, "user.a")
      fails("EOPNOTSUPP", allocate, fd, 0, 0, 1)
      fails("ENOSYS", mkdir, "d")
      c("statx", AT_FDCWD, b"f", 0x2000, 0x800, ctypes.create_string_buffer(256))
      same((statvfs(".").f_namemax, permissions("f")), (255, "0o644"))`,
      );
    });

    test("a signal aborts caller.signal", async () => {
      const { mountpoint } = await mountWrapped(() => ({
        async mkdir({ caller }) {
          process.kill(caller.pid, "SIGUSR1");
          await once(caller.signal, "abort");
          throw caller.signal.reason;
        },
      }));
      await python(
        mountpoint,
        `
      signal.signal(signal.SIGUSR1, lambda *_: None)
      fails("EINTR", c, "mkdir", b"d", 0o755)`,
      );
    });

    test("a storm of signals loses no request and leaks nothing", async () => {
      const mounted = await mountWrapped((inner) => ({
        create: (request) => sleep(1).then(() => inner.create(request)),
      }));
      await python(
        mounted.mountpoint,
        `
      signal.signal(signal.SIGALRM, lambda *_: None); signal.setitimer(signal.ITIMER_REAL, 0.0007, 0.0007)
      for n in range(200): put("f", b"%d" % n); same(get("f"), b"%d" % n); unlink("f")
      signal.setitimer(signal.ITIMER_REAL, 0)`,
      );
      expect(mounted.stats().operations.INTERRUPT.count).toBeGreaterThan(0);
      await expect.poll(() => mounted.stats()).toMatchObject({ inodes: 1, handles: 0, pending: 0 });
    });

    test.each([true, false])("a full pool pushes back and recovers, with held data intact (spin %s)", async (spin) => {
      let waiting = 0;
      let most = 0;
      const slowly = (inner) => ({
        async write(request) {
          most = Math.max(most, ++waiting);
          await sleep(40);
          waiting--;
          return inner.write(request);
        },
      });
      const { mountpoint } = await mountWrapped(slowly, { poolSize: 0, spin });
      await python(
        mountpoint,
        `
      def round_trip(name): data = urandom(2 << 20); put(name, data); same(get(name), data)
      for done in [in_child(lambda: round_trip(str(n))) for n in range(12)]: done()`,
      );
      expect(most).toBeGreaterThan(1);
      // Over io_uring, the entries that a queue already has are filled regardless.
      if (transport === "device") expect(most).toBeLessThanOrEqual(4);
    });

    test("a name with a slash is reported, and the mount goes on", async () => {
      const errors = [];
      const { mountpoint } = await mountWrapped(() => ({ readdir: () => ["a", "b/c", "d"], readdirplus: undefined }), {
        onError: (error) => errors.push(error.message),
      });
      await python(mountpoint, 'same(listdir("."), ["a", "d"])');
      expect(errors).toEqual([expect.stringContaining("b/c")]);
    });

    testWith([needs.root()], "each request knows its caller, also after an await", async () => {
      const { mountpoint } = await mountWrapped(
        () => ({
          getxattr: ({ caller }) => sleep(20).then(() => Buffer.from(`${caller.uid} ${caller.gid} ${caller.pid}`)),
        }),
        { allowOther: true },
      );
      await python(
        mountpoint,
        `
      ask = lambda: same(getxattr(".", "user.who"), b"%d %d %d" % (getuid(), getgid(), getpid()))
      for done in [in_child(ask, user) for user in (1001, 1002, 4_000_000_000)]: done()`,
      );
    });

    test("the serving process may use its own mount asynchronously", async () => {
      const { mountpoint } = await mountWrapped((inner) => ({
        lookup: (request) => sleep(1).then(() => inner.lookup(request)),
      }));
      const paths = Array.from({ length: 200 }, (_, index) => `${mountpoint}/${index}`);
      const codes = await Promise.all(paths.map((path) => stat(path).catch(({ code }) => code)));
      expect(new Set(codes)).toEqual(new Set(["ENOENT"]));
      await Promise.all(paths.map((path) => writeFile(path, path)));
      expect(await Promise.all(paths.map((path) => readFile(path, "utf8")))).toEqual(paths);
    });
  });

  describe("serving options", () => {
    test.each([
      [{}, { read: 1 << 20, write: 1 << 20 }],
      [{ maxWrite: 65_536 }, { read: 65_536, write: 65_536 }],
      [{ maxRead: 8192 }, { read: 8192, write: 1 << 20 }],
    ])("request sizes with %o", async (options, expected) => {
      const largest = { read: 0, write: 0 };
      const measured = (inner, name) => (request) => {
        largest[name] = Math.max(largest[name], request.size ?? request.data.length);
        return inner[name](request);
      };
      const { mountpoint } = await mountWrapped(
        (inner) => ({ read: measured(inner, "read"), write: measured(inner, "write") }),
        options,
      );
      await python(
        mountpoint,
        'data = mmap.mmap(-1, 2 << 20); write(create("f"), data); readv(open("f", O_DIRECT), [data])',
      );
      expect(largest).toEqual(expected);
    });

    test.each([
      ["entryTimeout", "LOOKUP", 'stat("f")'],
      ["attrTimeout", "GETATTR", 'stat("f")'],
      ["negativeTimeout", "LOOKUP", 'path.exists("none")'],
    ])("%s decides how often %s comes", async (option, operation, call) => {
      const countWith = async (seconds) => {
        const mounted = await mount(memory(), { [option]: seconds });
        await python(mounted.mountpoint, `put("f"); [${call} for _ in range(50)]`);
        return mounted.stats().operations[operation].count;
      };
      expect(await countWith(0)).toBeGreaterThanOrEqual(50);
      expect(await countWith(60)).toBeLessThan(10);
    });

    test("the writeback cache gathers writes, and opens files for reading too", async () => {
      const opens = [];
      const mounted = await mountWrapped(() => ({ open: ({ flags }) => void opens.push(flags) }), {
        writebackCache: true,
      });
      await python(
        mounted.mountpoint,
        'mknod("f"); fd = open("f", O_WRONLY | O_APPEND); [write(fd, b"x") for _ in range(500)]',
      );
      expect(mounted.stats().operations.WRITE.count).toBeLessThan(10);
      expect(opens.map((flags) => flags & (3 | constants.O_APPEND))).toEqual([constants.O_RDWR]);
    });

    test("requestTimeout fails a request that is never answered", async () => {
      const stuck = () => ({
        mkdir: ({ caller }) => once(caller.signal, "abort").then(() => Promise.reject(caller.signal.reason)),
      });
      const { mountpoint } = await mountWrapped(stuck, { requestTimeout: 0.05, onError() {} });
      await python(mountpoint, 'fails("ETIMEDOUT", mkdir, "d"); put("f")');
    });

    test("stats can be off", async () => {
      const mounted = await mount(memory(), { stats: false });
      await stat(mounted.mountpoint);
      expect(mounted.stats().operations).toEqual({});
    });
  });
}

for (const [transport, wanted, length] of TRANSPORTS)
  describeWith(wanted, `over ${transport}`, length, () => testHandlers(transport));
