import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { NOTICE } from "../../src/dispatch/observers/error-report.ts";
import { mirror } from "../../src/index.ts";
import { python } from "../support/clients.ts";
import { mountForTest, scratchDirectory } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { CLI, shell, start } from "../support/processes.ts";
import { mountingWith, needsPassthrough, TRANSPORTS } from "./fast-paths.ts";

const carried = (mounted) => ["READ", "WRITE"].map((name) => mounted.stats().operations[name]?.count ?? 0);

/** A mirror of one file, `f`. Each open is changed by the next of `changes`. */
function mirrorOfFile(changes = [], source = scratchDirectory()) {
  writeFileSync(`${source}/f`, "old");
  const inner = mirror(source);
  return { ...inner, open: async (request) => ({ ...(await inner.open(request)), ...changes.shift() }) };
}

for (const [transport, wanted, length] of TRANSPORTS) {
  describeWith([...wanted, ...needsPassthrough], `passthrough over ${transport}`, length, () => {
    const mount = mountingWith({ transport, passthrough: true, allowOther: true });

    test("reads, writes and mmap bypass the server, through any number of opens", async () => {
      const source = scratchDirectory();
      const mounted = await mount(mirror(source));
      await python(
        mounted.mountpoint,
        `
        first = create("f"); link("f", "g"); reader, second = open("f", O_RDONLY), open("g", O_RDWR)
        write(first, b"x" * 8192); close(first); pwrite(second, b"two", 0)
        with mmap.mmap(second, 8192) as view: view[3:6] = b"map"; view.flush()
        same((pread(reader, 7, 0), fstat(reader).st_size, get("f")[:3]), (b"twomapx", 8192, b"two"))
        fails("EBADF", write, reader, b"x")`,
      );
      expect(readFileSync(`${source}/f`, "latin1")).toBe("twomap".padEnd(8192, "x"));
      expect(carried(mounted)).toEqual([0, 0]);
    });

    const KINDS = {
      backed: {},
      keepCache: { keepCache: true },
      directIo: { directIo: true },
      unbacked: { backingFd: undefined },
    };
    test.each([
      ["keepCache", "keepCache", 0],
      ["backed", "directIo", 1],
      ["backed", "unbacked", 1],
      ["directIo", "backed", 2],
      ["unbacked", "backed", 2],
    ])("a %s open and then a %s one see each other's writes", async (first, second, served) => {
      const mounted = await mount(mirrorOfFile([KINDS[first], KINDS[second]]));
      await python(
        mounted.mountpoint,
        `
        a = open("f", O_RDWR); b = open("f", O_RDWR)
        pwrite(a, b"one", 0); same(pread(b, 9, 0), b"one")
        pwrite(b, b"two", 0); same(pread(a, 9, 0), b"two")`,
      );
      expect(carried(mounted)[1]).toBe(served);
    });

    test("the kernel lets go of a backing file after its last close", async () => {
      const source = scratchDirectory();
      await shell('mount -t tmpfs source "$1"', source);
      const mounted = await mount(mirror(source));
      await python(mounted.mountpoint, 'put("f", bytes(1 << 20)); open("f", O_RDONLY); get("f"); unlink("f")');
      expect(carried(mounted)).toEqual([0, 0]);
      await expect.poll(() => shell('df --output=used "$1" | tail -1', source).then(Number)).toBe(0);
    });

    test("opens and closes that race never fail", async () => {
      const mounted = await mount(mirrorOfFile());
      await python(
        mounted.mountpoint,
        `for done in [in_child(lambda: [same(get("f"), b"old") for _ in range(300)]) for _ in range(4)]: done()`,
      );
      expect(carried(mounted)).toEqual([0, 0]);
    });

    test("another user's write clears set-id bits, also those set after the open", async () => {
      const mounted = await mount(mirrorOfFile());
      await python(
        mounted.mountpoint,
        `
        fd = open("f", O_WRONLY)
        for write_to in (lambda: write(fd, b"x"), lambda: write(open("f", O_WRONLY), b"x")):
            chmod("f", 0o6777); in_child(write_to, user=1234)()
            same(permissions("f"), "0o777")`,
      );
      expect(carried(mounted)).toEqual([0, 0]);
    });
  });
}

describeWith(needsPassthrough, "passthrough and overlayfs", () => {
  const mount = mountingWith({ passthrough: true });

  async function overlayOn(lower) {
    const top = scratchDirectory();
    await shell(
      `mount -t tmpfs top "$1"; cd "$1"; mkdir upper work merged
       mount -t overlay -o "lowerdir=$2,upperdir=upper,workdir=work" overlay merged`,
      top,
      lower,
    );
    return `${top}/merged`;
  }

  test("a mount that declares no stacked backing files can be a layer", async () => {
    const source = scratchDirectory();
    await shell('mount -t tmpfs source "$1"', source);
    const mounted = await mount({ ...mirrorOfFile([], source), stackedBacking: false });
    await python(await overlayOn(mounted.mountpoint), 'same(get("f"), b"old")');
    expect(carried(mounted)).toEqual([0, 0]);
  });

  test.each([true, undefined])("with stackedBacking %s, backing files may lie on it", async (stackedBacking) => {
    const lower = scratchDirectory();
    await shell('mount -t tmpfs lower "$1"', lower);
    const mounted = await mount({ ...mirrorOfFile([], await overlayOn(lower)), stackedBacking });
    await python(mounted.mountpoint, 'same(get("f"), b"old")');
    expect(carried(mounted)).toEqual([0, 0]);
  });

  test("a server that may not use passthrough claims no depth for it", async () => {
    const directory = scratchDirectory();
    const command = [process.execPath, ...CLI, "mount", "hello", directory, "--passthrough", "-o", "fd=3"];
    const script =
      'exec 3<> /dev/fuse; mount -i -t fuse -o fd=3,rootmode=40000,user_id=0,group_id=0 given "$0"; exec "$@"';
    const dropping = ["setpriv", "--bounding-set=-sys_admin", ...command];
    await start("sh", ["-ec", script, directory, ...dropping]).printed("Mounted");
    await python(await overlayOn(directory), 'same(listdir("."), ["hello"])');
  });
});

describeWith(needsPassthrough, "passthrough falls back, and says why once,", () => {
  const ROUND_TRIP = 'for _ in range(2): fd = open("f", O_RDWR); write(fd, b"new"); close(fd); same(get("f"), b"new")';

  async function expectFallback(filesystem, options, reason) {
    const reports = [];
    const onError = (error, operation) => reports.push([operation, error.message]);
    const mounted = await mountForTest(filesystem, { passthrough: true, onError, ...options });
    await python(mounted.mountpoint, ROUND_TRIP);
    expect(reports).toEqual([[NOTICE, expect.stringMatching(reason)]]);
    expect(carried(mounted)[1]).toBe(2);
  }

  test("with the writeback cache", () => expectFallback(mirrorOfFile(), { writebackCache: true }, /writeback cache/));

  test("while recording", () => expectFallback(mirrorOfFile(), { record: `${scratchDirectory()}/t` }, /recording/));

  test("for a backing file that is not a regular one", async () => {
    const backingFd = openSync("/dev/null");
    onTestFinished(() => closeSync(backingFd));
    await expectFallback(mirrorOfFile(Array(4).fill({ backingFd })), {}, /refused a backing file with EINVAL/);
  });

  test("without the capability", async () => {
    const [source, directory] = [scratchDirectory(), scratchDirectory()];
    writeFileSync(`${source}/f`, "old");
    const command = [process.execPath, ...CLI, "mount", `mirror:${source}`, directory, "--passthrough"];
    const server = start("unshare", ["-Urm", ...command]);
    await server.printed("Mounted");
    await shell('nsenter -t "$1" -U -m sh -c \'printf new > "$0/f"\' "$2"', String(server.child.pid), directory);
    expect(readFileSync(`${source}/f`, "utf8")).toBe("new");
    expect(server.output.stderr.match(/needs CAP_SYS_ADMIN/g)).toHaveLength(1);
  });
});
