import { readFile, writeFile } from "node:fs/promises";
import { expect, onTestFinished, test } from "vitest";
import { mountInWorker } from "../../src/index.ts";
import { python, startProgram } from "../support/clients.ts";
import { compiled } from "../support/compiled.ts";
import { mountsUnder, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { fusewire } from "../support/processes.ts";
import { needsTwoCpus, needsUring, refusingFallbacks, TRANSPORTS } from "./fast-paths.ts";

const BACKEND = await compiled("test/kernel/threads-backend.ts");

/** Over io_uring, the CPU decides the thread. */
const CPUS = "cpus = sorted(sched_getaffinity(0)); move = lambda n: sched_setaffinity(0, [cpus[n % len(cpus)]])";

for (const [transport, wanted, length] of TRANSPORTS) {
  describeWith([...wanted, needsTwoCpus], `two threads over ${transport}`, length, () => {
    async function mount(onError) {
      const options = { threads: 2, transport, unmountOnSignal: false, onError: refusingFallbacks(onError) };
      const mounted = await mountInWorker(BACKEND, scratchDirectory(), options);
      onTestFinished(() => mounted.unmount({ force: true }));
      return mounted;
    }

    test("serve side by side, and see each other's files", async () => {
      const mounted = await mount();
      const names = await python(
        mounted.mountpoint,
        `
        ${CPUS}
        def work(n):
            move(n); write(1, listxattr(".")[0].encode() + b"\\n")
            for turn in range(40):
                data = urandom(turn * 9001); put(str(n), data); move(n + turn); same(get(str(n)), data); unlink(str(n))
        for done in [in_child(lambda: work(n)) for n in range(2)]: done()
        same(listdir("."), [])`,
      );
      expect(new Set(names.split("\n")).size).toBe(2);
      expect(mounted.stats().operations.UNLINK.count).toBe(80);
    });

    test("keep an unlinked file while it is open, and show nothing of it afterwards", LONG, async () => {
      await python(
        (await mount()).mountpoint,
        `
        ${CPUS}
        fd = create("f"); write(fd, b"one"); place = open("f", O_PATH); unlink("f"); move(1)
        put("g", b"other"); write(fd, b"two")
        same((pread(fd, 9, 0), fstat(fd).st_nlink, listdir(".")), (b"onetwo", 0, ["g"]))
        close(fd)
        for n in range(4200): move(n // 100); close(create("h")); unlink("h")
        fd = create("h"); ftruncate(fd, 6); same(get("h"), bytes(6))
        fails("ESTALE", get, f"/proc/self/fd/{place}")
        fails("EFBIG", pwrite, fd, b"x", 1 << 40)`,
      );
    });

    test("list every name once while they are deleted", LONG, async () => {
      const mounted = await mount();
      await python(
        mounted.mountpoint,
        `
        ${CPUS}
        names = sorted(f"{n:0200}" for n in range(1200)); seen = []
        for name in names: close(create(name))
        for entry in scandir("."): move(len(seen) // 7); seen.append(entry.name); unlink(entry.name)
        same((sorted(seen), listdir(".")), (names, []))`,
      );
      await expect.poll(() => mounted.stats()).toMatchObject({ handles: 0, pending: 0 });
    });

    test("pass an interrupt to the thread that has the request", async () => {
      await python(
        (await mount()).mountpoint,
        `
        ${CPUS}
        signal.signal(signal.SIGUSR1, lambda *_: None)
        for n in range(10): move(n); fails("EINTR", c, "getxattr", b".", b"user.wait", None, 0)`,
      );
    });

    test("carry notifications", async () => {
      const { mountpoint, notify } = await mount();
      await writeFile(`${mountpoint}/f`, "cached");
      await readFile(`${mountpoint}/f`);
      for (let turn = 0; turn < 20; turn++)
        expect(String(await notify.retrieve({ path: "/f", size: 9 }))).toBe("cached");
    });

    test.each([
      ["exit", 'move(0); stat("exit")', /status 3/],
      ["crash", 'move(1); getxattr(".", "user.crash")', /JSON/],
    ])("end the mount, and say why, after one's %s", async (_, call, cause) => {
      const reports = [];
      const mounted = await mount((error) => reports.push(error.message));
      await expect(python(mounted.mountpoint, `${CPUS}; ${call}`)).rejects.toThrow(/ConnectionAborted|not connected/);
      expect(await mounted.closed).toBe("aborted");
      expect(reports).toEqual([expect.stringMatching(cause)]);
      expect(mountsUnder(mounted.mountpoint)).toEqual([]);
    });
  });
}

for (const threads of [1, 2]) {
  testWith(needsUring, `over io_uring, a death among ${threads} frees an owner that waits on the mount`, async () => {
    const directory = scratchDirectory();
    const program = startProgram(
      `const { mountInWorker } = await import(process.argv[1]);
      const { existsSync } = await import("node:fs");
      const mounted = await mountInWorker(args[0], args[1], { threads: ${threads}, transport: "uring", onError() {} });
      for (let turn = 0; turn < 3; turn++) existsSync(args[1] + "/exit");
      console.log(await mounted.closed);`,
      BACKEND,
      directory,
    );
    expect(await program.exited).toMatchObject({ status: 0, stdout: "aborted\n", stderr: "" });
    expect(mountsUnder(directory)).toEqual([]);
  });
}

describeWith([needs.mounts()], "--threads", () => {
  testWith([needs.root()], "serves the example, and says why passthrough is off", async () => {
    const server = await mountWithCli(await compiled("examples/threads.ts"), ["--threads", "3", "--passthrough"]);
    await writeFile(`${server.mountpoint}/f`, "stored");
    expect(await readFile(`${server.mountpoint}/f`, "utf8")).toBe("stored");
    server.child.kill("SIGINT");
    const { status, stderr } = await server.exited;
    expect([status, stderr.match(/passthrough needs one thread/g).length]).toEqual([0, 1]);
  });

  test.each([
    ["memory", "memory", [], /keeps its state in one thread/],
    ["a backend that forgets", BACKEND, ["-o", "forget"], /cannot have forget/],
  ])("refuses %s with the reason", async (_, backend, args, reason) => {
    const directory = scratchDirectory();
    const result = await fusewire(["mount", backend, directory, "--threads", "2", ...args]);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringMatching(reason) });
    expect(mountsUnder(directory)).toEqual([]);
  });
});
