// @isolated, because it counts the rings and devices that the process holds.
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { memory } from "../../src/index.ts";
import { descriptorsUnder } from "../backends/mirror/support.ts";
import { holdOpen, needsPython, python, startProgram } from "../support/clients.ts";
import { deferred } from "../support/loopback-kernel.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith } from "../support/needs.ts";
import { CLI, shell, succeed } from "../support/processes.ts";
import { mountingWith, needsUring, startPython } from "./fast-paths.ts";

const mount = mountingWith({ transport: "uring" });
const PATIENTLY = { timeout: 15_000 };

const rings = () => descriptorsUnder("anon_inode:[io_uring]");

/** How many commands the kernel has completed in this process's only ring. */
function completions() {
  const [ring] = rings();
  return Number(/CqTail:\s*(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${ring}`, "utf8"))[1]);
}

/** Python that makes `count` calls at once from one CPU. They arrive while `pause` blocks the server. */
const burst = (count, call) => `
      import threading
      sched_setaffinity(0, [max(sched_getaffinity(0))]); stat(".")
      threads = [threading.Thread(target=lambda n=n: ${call}) for n in range(${count})]
      getxattr(".", "user.pause")
      for thread in threads: thread.start()`;

/** Answers, and then blocks the event loop. */
function pause() {
  setImmediate(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500));
  return Buffer.alloc(0);
}

describeWith(needsUring, "io_uring", () => {
  test("carries the requests", async () => {
    const mounted = await mount(memory());
    const before = completions();
    await python(mounted.mountpoint, 'for _ in range(500): statvfs(".")');
    expect(mounted.stats().operations.STATFS.count).toBeGreaterThanOrEqual(500);
    expect(completions() - before).toBeGreaterThanOrEqual(500);
  });

  test("timers run while clients never pause", async () => {
    let ticks = 0;
    const timer = setInterval(() => ticks++, 1);
    const { mountpoint } = await mount({ ...memory(), statfs: () => ({ files: ticks }) });
    await python(
      mountpoint,
      `
      def until_ticked():
          end = statvfs(".").f_files + 50
          while statvfs(".").f_files < end: pass
      for done in [in_child(until_ticked) for _ in range(4)]: done()`,
    ).finally(() => clearInterval(timer));
    expect(ticks).toBeGreaterThanOrEqual(50);
  });

  test.each([{}, { poolSize: 0 }])("a burst of unanswered requests leaves none behind, with %o", async (options) => {
    const gate = deferred();
    const lookup = () => gate.promise;
    const mounted = await mount({ ...memory(), lookup, getxattr: pause }, options);
    const client = python(mounted.mountpoint, burst(300, "path.exists(str(n))"));
    try {
      await expect.poll(() => mounted.stats().pending, PATIENTLY).toBe(300);
      await python(mounted.mountpoint, 'sched_setaffinity(0, [max(sched_getaffinity(0))]); statvfs(".")');
    } finally {
      gate.resolve();
      await client;
    }
  });

  test("a quick request behind a burst of unanswered ones is served", async () => {
    const gate = deferred();
    const { mountpoint } = await mount({ ...memory(), lookup: () => gate.promise, getxattr: pause });
    const script = `${burst(100, "path.exists(str(n))")}
      statvfs("."); print("served", flush=True)`;
    const client = startPython(mountpoint, script);
    await expect
      .poll(() => client.output.stdout, PATIENTLY)
      .toBe("served\n")
      .finally(() => gate.resolve());
    expect((await client.exited).status).toBe(0);
  });

  test("a write that has timed out keeps its data while later ones use its entry", async () => {
    const inner = memory();
    const [gate, kept] = [deferred(), deferred()];
    const write = (request) =>
      request.data[0] === 0x61 ? gate.promise.then(() => kept.resolve(String(request.data))) : inner.write(request);
    const { mountpoint } = await mount({ ...inner, write }, { requestTimeout: 0.1 });
    await python(
      mountpoint,
      `
      sched_setaffinity(0, [min(sched_getaffinity(0))]); fd = create("f")
      fails("ETIMEDOUT", write, fd, b"a" * 9000)
      for _ in range(100): pwrite(fd, b"b" * 9000, 0)`,
    );
    gate.resolve();
    expect(await kept.promise).toBe("a".repeat(9000));
    await python(mountpoint, 'same(get("f"), b"b" * 9000)');
  });

  test("a held write keeps its data past the end of the mount", async () => {
    const [arrived, kept] = [deferred(), deferred()];
    async function write({ data, caller }) {
      arrived.resolve();
      await once(caller.signal, "abort");
      await sleep(50);
      kept.resolve(String(data));
    }
    const mounted = await mount({ ...memory(), write });
    const client = python(mounted.mountpoint, 'fails("ECONNABORTED", write, create("f"), b"held")');
    await arrived.promise;
    await mounted.unmount({ force: true });
    await client;
    expect(await kept.promise).toBe("held");
  });
});

describeWith(needsUring, "io_uring leaves nothing behind after", () => {
  const whileHeld = (how, status) => async (mounted) => {
    const holder = await holdOpen(mounted.mountpoint);
    await mounted.unmount(how);
    expect((await holder.finish()).status).toBe(status);
  };

  test.each([
    ["a plain unmount", "unmounted", (mounted) => mounted.unmount()],
    ["a lazy one", "unmounted", whileHeld({ lazy: true }, 0)],
    ["a forced one", "unmounted", whileHeld({ force: true }, 1)],
    ["one from outside", "external", ({ mountpoint }) => succeed("umount", [mountpoint])],
    ["a forced one from outside", "external", ({ mountpoint }) => succeed("umount", ["-f", mountpoint])],
  ])("%s", async (_, reason, end) => {
    const held = () => [...rings(), ...descriptorsUnder("/dev/fuse")];
    const mounted = await mount(memory());
    await shell('echo used > "$1/f"', mounted.mountpoint);
    await end(mounted);
    expect(await mounted.closed).toBe(reason);
    expect(mountsUnder(mounted.mountpoint)).toEqual([]);
    await expect.poll(held).toEqual([]);
    expect(readFileSync("/proc/self/maps", "utf8")).not.toContain("[io_uring]");
  });

  test.each([
    ["process.exit", "process.exit(7)", { status: 7 }],
    ["SIGTERM", 'process.kill(process.pid, "SIGTERM")', { signal: "SIGTERM" }],
    ["SIGKILL", 'process.kill(process.pid, "SIGKILL")', { signal: "SIGKILL" }],
  ])("%s, with a request unanswered and a file open in the server", async (name, end, outcome) => {
    const directory = scratchDirectory();
    const server = startProgram(
      `const mkdir = () => new Promise(() => setTimeout(() => ${end}));
      await mount({ ...memory(), mkdir }, args[0], { transport: "uring", autoUnmount: ${name === "SIGKILL"} });
      globalThis.held = await fs.open(args[0] + "/f", "w");
      console.log("ready");`,
      directory,
    );
    await server.printed("ready");
    await expect(python(directory, 'mkdir("d")')).rejects.toThrow(/ConnectionAborted|not connected/);
    expect(await server.exited).toMatchObject({ ...outcome, stderr: "" });
    await expect.poll(() => mountsUnder(directory), PATIENTLY).toEqual([]);
  });
});

describeWith(needsPython, "without io_uring", () => {
  test("the device is read, and the reason is given once", async () => {
    const directory = scratchDirectory();
    const command = [process.execPath, ...CLI, "mount", "memory", directory, "--transport", "uring"];
    // As container runtimes do: a seccomp filter under which io_uring_setup fails with EPERM.
    const forbidding = `
      steps = [(0x20, 0, 0, 0), (0x15, 0, 1, 425), (6, 0, 0, 0x50001), (6, 0, 0, 0x7FFF0000)]
      code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
      c("prctl", 22, 2, struct.pack("HP", len(steps), ctypes.addressof(code)))
      execv(sys.argv[3], sys.argv[3:])`;
    const server = startPython(".", forbidding, ...command);
    await server.printed("Mounted");
    await python(directory, 'put("f", b"x"); same(get("f"), b"x")');
    expect(server.output.stderr.match(/io_uring is not available.*EPERM.*\/dev\/fuse is read instead/g)).toHaveLength(
      1,
    );
  });
});
