// A thread that waits on its own mount gets an error. One that is only slow is left alone.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { needsPython, python } from "../support/clients.ts";
import { describeWith, LONG } from "../support/needs.ts";
import { installed } from "./installed.ts";

const { program } = installed();

const ADVICE = /^(fusewire: .*EDEADLK.*mountInWorker.*\n)+$/;

/** `deadlocks` requires that a call ends with EDEADLK, by whichever name, in the promised time. */
const PRELUDE = `
  async function promptly(call) {
    await new Promise((resolve) => setTimeout(resolve, 250));
    const start = performance.now();
    const outcome = await (async () => call())().catch((error) => error);
    assert.ok(performance.now() - start < 2000, call + " took too long");
    return outcome;
  }
  async function deadlocks(call) {
    const error = await promptly(call);
    assert.ok(error?.errno === -35 || /deadlock/.test(error?.stderr), call + " gave " + error);
  }
  const spawned = (...words) => new Promise((resolve, reject) => cp.spawn(...words).on("error", reject).on("exit", resolve));
  const uncached = { mkdir: true, entryTimeout: 0, attrTimeout: 0 };`;

async function advised(source, files?) {
  const result = await program(PRELUDE + source, files).exited;
  expect(result).toMatchObject({ status: 0, stderr: expect.stringMatching(ADVICE) });
  return result.stderr.split("\n").length - 1;
}

describeWith(needsPython, "the watchdog", () => {
  test("fails synchronous calls and spawns, says so once, and the mount goes on", async () => {
    const times = await advised(`
      const mounted = await mount(memory(), "m", uncached);
      await fs.promises.mkdir("m/d");
      await fs.promises.copyFile("/bin/true", "m/true");
      const file = await fs.promises.open("m/true");
      await deadlocks(() => fs.statSync("m/d"));
      await deadlocks(() => fs.readSync(file.fd, Buffer.alloc(1)));
      await deadlocks(() => spawned("true", { cwd: "m/d" }));
      await deadlocks(() => spawned("m/true"));
      await deadlocks(() => cp.execFileSync("true", { cwd: "m/d" }));
      await deadlocks(() => cp.execSync("ls m/d | cat; cat m/true", { stdio: "pipe", env: { LC_ALL: "C" } }));
      assert.deepEqual(await fs.promises.readdir("m"), ["d", "true"]);
      await file.close();
      await mounted.unmount();`);
    expect(times).toBe(1);
  });

  test("a spawn finishes while the process has its own file open with a flush handler", async () => {
    const { exited } = program(`${PRELUDE}
      const mounted = await mount({ ...memory(), flush() {} }, "m");
      const file = await fs.promises.open("m/f", "w");
      await file.write("data");
      assert.equal(await promptly(() => spawned("true")), 0);
      assert.equal(await promptly(() => cp.execSync("echo ran").toString()), "ran\\n");
      await file.close();
      assert.equal(await fs.promises.readFile("m/f", "utf8"), "data");
      await mounted.unmount();`);
    expect(await exited).toMatchObject({ status: 0, stderr: expect.stringMatching(/^$|EDEADLK/) });
  });

  test("watches two mounts, from the moment they answer, and one after the other has gone", async () => {
    const times = await advised(`
      const [first, second] = [await mount(memory(), "m"), await mount(memory(), "n", uncached)];
      assert.throws(() => fs.mkdirSync("m/d"), { errno: -35 });
      await first.unmount();
      await deadlocks(() => fs.mkdirSync("n/d"));
      await second.unmount();`);
    expect(times).toBe(2);
  });

  test("frees a worker that waits on its own mount", () =>
    advised(
      `const mounted = await mountInWorker("./fs.mjs", "m");
      assert.equal(await promptly(() => fs.readFileSync("m/f", "utf8")), "-35");
      await mounted.unmount();`,
      {
        "fs.mjs": `
          import fs from "node:fs";
          import { tree } from "fusewire";
          let outcome;
          export default tree({ f() {
            try { outcome ?? fs.statfsSync("m"); } catch (error) { outcome = String(error.errno); }
            return outcome;
          } });`,
      },
    ));

  test("leaves slow handlers alone, and other clients lose nothing", LONG, async () => {
    const { printed, cwd, child, exited } = program(`
      const inner = memory();
      const stalls = {
        compute() { for (const end = Date.now() + 1100; Date.now() < end; ); },
        sleep: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1100),
        exec: () => cp.execSync("sleep 1.1"),
      };
      const mounted = await mount({ ...inner, mkdir: (request) => (stalls[request.name](), inner.mkdir(request)) }, "m");
      const own = await fs.promises.open("m/own", "w");
      let going = true;
      process.stdin.on("end", () => { going = false; }).resume();
      // A child that is not being waited for is a client like any other.
      const child = cp.spawn("sh", ["-ec", "while :; do stat -f m; sleep 0.1; done"], { stdio: ["ignore", "ignore", "inherit"] });
      console.log("ready");
      while (going) await own.write("x", 0);
      assert.ok(child.kill());
      await own.close();
      await mounted.unmount({ force: true });`);
    await printed("ready");
    const script = `
    def churn(fd):
        while not os.path.exists("../stop"):
            data = urandom(300000); pwrite(fd, data, 0); posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED)
            same(pread(fd, len(data), 0), data)
    waits = [in_child(lambda: churn(fd)) for fd in (create("a"), create("b"))]
    for name in "compute", "sleep", "exec": mkdir(name)
    put("../stop")
    for wait in waits: wait()`;
    await python(`${cwd}/m`, script);
    child.stdin.end();
    expect(await exited).toMatchObject({ status: 0, stderr: "" });
  });

  test("SIGKILL ends a process whose own request waits on a handler", async () => {
    const { printed, child, exited } = program(`
      await mount({ ...memory(), mkdir: () => new Promise(() => setTimeout(console.log, 20, "waiting")) }, "m");
      await fs.promises.mkdir("m/d");`);
    await printed("waiting");
    child.kill("SIGKILL");
    expect(await Promise.race([exited, sleep(10_000, "stuck", { ref: false })])).toMatchObject({ signal: "SIGKILL" });
  });
});
