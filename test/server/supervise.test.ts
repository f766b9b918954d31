// The supervisor's own life: refusals, restarts, watching, giving up and dying.
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { needsPython, python } from "../support/clients.ts";
import { mountsUnder } from "../support/mounts.ts";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { installed } from "./installed.ts";
import { client, PATHS } from "./supervised.ts";

const { cli, dist, program, project } = installed();

const childrenOf = (pid) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean).map(Number);
const isRunning = (pid) => existsSync(`/proc/${pid}/fd/1`);
const QUIET_SUCCESS = { status: 0, stderr: "" };

async function supervising(directory, backend, ...flags) {
  const server = cli(directory, "mount", backend, "m", "--supervise", ...flags);
  await server.printed("Mounted");
  return server;
}

describeWith([needs.mounts()], "refusals", () => {
  test.each([
    ["memory m", "live in the server's memory"],
    ["mirror:data m --transport uring", "io_uring cannot be supervised"],
    ["mirror:data m --passthrough", "backing files"],
    ["mirror:data m --threads 2", "Threads cannot"],
    ["mirror:data m --record trace", "recording cannot"],
    ["mirror:data m -o locks", "would not hold the locks"],
    ["mirror:data m --watch", "needs a module"],
    ["mirror:data data", "would hide data"],
    ["hello .", "would hide the working directory"],
  ])("%s", async (words, reason) => {
    const directory = project();
    const result = await cli(directory, "mount", ...words.split(" "), "--supervise").exited;
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining(reason) });
    expect(mountsUnder(directory)).toEqual([]);
  });
});

describeWith(needsPython, "the command", () => {
  test.each(["mirror:data", "./paths.mjs", "overlay -o lowerdir=data,upperdir=upper,workdir=work"])(
    "SIGHUP fails no call on %s",
    LONG,
    async (words) => {
      const directory = project({ "paths.mjs": PATHS });
      for (const name of ["upper", "work"]) mkdirSync(`${directory}/${name}`);
      const server = await supervising(directory, ...words.split(" "));
      const script = `
    def churn(name):
        log, rounds = create(name + ".log", O_APPEND), 0
        while not os.path.exists(top + "/stop"):
            mkdir(name); put(name + "/a", b"data"); rename(name + "/a", name + "/b"); write(log, b"x"); rounds += 1
            same((listdir(name), get(name + "/b")), (["b"], b"data")); unlink(name + "/b"); rmdir(name)
        same(len(get(name + ".log")), rounds)
    waits = [in_child(lambda: churn(name)) for name in "xy"]
    hang_up(); hang_up(); arm("stop")
    for wait in waits: wait()`;
      await client(directory, server.child.pid, script);
      server.child.kill("SIGTERM");
      expect(await server.exited).toMatchObject(QUIET_SUCCESS);
    },
  );

  test("the server stays in the session, and Ctrl-C reaches only the supervisor", async () => {
    const words = [process.execPath, `${dist}/src/cli/main.js`, "mount", "mirror:data", "m", "--supervise"];
    const script = `
    import pty
    pid, terminal = pty.fork()
    if pid == 0: execv(${JSON.stringify(words[0])}, ${JSON.stringify(words)})
    said = b""
    while b"To stop" not in said: said += read(terminal, 999)
    server = int(get(f"/proc/{pid}/task/{pid}/children"))
    same(get(f"/proc/{server}/stat").split()[4:7], [b"%d" % server, b"%d" % pid, b"0"])
    write(terminal, b"\\3")
    while b"Unmounted" not in said: said += read(terminal, 999)
    same((waitpid(pid, 0)[1], b"SIGINT" in said), (0, False))`;
    await python(project(), script);
  });

  test("SIGHUP waits for a slow change, and leaves a slow read to the next server", LONG, async () => {
    const directory = project({ "paths.mjs": PATHS, "data/f": "text" });
    const server = await supervising(directory, "./paths.mjs");
    const script = `
    fd, old = open("f", O_RDONLY), servers()[0]; arm("hold-mkdir"); arm("hold-read")
    making, reading = in_child(lambda: mkdir("d")), in_child(lambda: same(fresh(fd), b"text"))
    os.kill(supervisor, signal.SIGHUP); time.sleep(1.8); assert old in servers()
    replaced(lambda _: unlink(top + "/hold-mkdir")); making()
    unlink(top + "/hold-read"); reading()`;
    await client(directory, server.child.pid, script);
    expect(server.output.stderr).toBe("");
    await server.printed("A new server has taken over.");
  });

  test("--watch follows an import, and keeps the old server while the new code does not load", async () => {
    const directory = project({
      "fs.mjs": 'import { tree } from "fusewire"; import text from "./text.mjs"; export default tree({ f: text });',
      "text.mjs": 'export default "one";',
    });
    const server = await supervising(directory, "./fs.mjs", "--watch", "-o", "attr_timeout=0");
    writeFileSync(`${directory}/text.mjs`, 'export { default } from "./absent.mjs";');
    await server.printed("The old server goes on");
    expect(server.output.stderr).toContain("absent.mjs");
    expect(await readFile(`${directory}/m/f`, "utf8")).toBe("one");
    writeFileSync(`${directory}/absent.mjs`, 'export default "second";');
    await server.printed("has taken over");
    expect(await readFile(`${directory}/m/f`, "utf8")).toBe("second");
  });

  test("--daemon restarts its server, even once the directory it started in is gone", async () => {
    const directory = project({ "data/f": "text" });
    mkdirSync(`${directory}/start`);
    const words = ["mount", `mirror:${directory}/data`, `${directory}/m`, "--daemon", "--supervise"];
    expect(await cli(`${directory}/start`, ...words).exited).toMatchObject(QUIET_SUCCESS);
    rmdirSync(`${directory}/start`);
    const script = `
    fd = open("f", O_RDONLY)
    def serves(pid):
        try: return (top + "/m\\0").encode() in get(f"/proc/{pid}/cmdline") and get(f"/proc/{pid}/task/{pid}/children")
        except OSError: return False
    supervisor = next(int(pid) for pid in listdir("/proc") if pid.isdigit() and int(pid) != getpid() and serves(pid))
    kill(); same(fresh(fd), b"text"); print(supervisor, int(servers()[0]))`;
    const pids = (await client(directory, 0, script)).split(" ");
    expect(await cli(directory, "unmount", "m").exited).toMatchObject(QUIET_SUCCESS);
    await expect.poll(() => pids.filter(isRunning), { timeout: 10_000 }).toEqual([]);
  });

  test("when the supervisor is killed, the server ends and calls fail", async () => {
    const directory = project({ "paths.mjs": PATHS, "data/f": "text" });
    const { child } = await supervising(directory, "./paths.mjs");
    const [server] = childrenOf(child.pid);
    const script = `
    arm("hold-mkdir"); waiting = in_child(lambda: fails("ENOTCONN", mkdir, "d"))
    while not os.path.exists(top + "/data/d"): time.sleep(0.005)
    os.kill(supervisor, 9); waiting(); fails("ENOTCONN", get, "f"); unlink(top + "/hold-mkdir")`;
    await client(directory, child.pid, script);
    await expect.poll(() => isRunning(server), { timeout: 10_000 }).toBe(false);
  });
});

describeWith([needs.mounts()], "the library", () => {
  function withMount(source) {
    const prelude = `
      const notices = [];
      const mounted = await mountSupervised("./paths.mjs", "m", { onError: (error) => notices.push(error.message) });
      const childOf = (pid) => Number.parseInt(fs.readFileSync(\`/proc/\${pid}/task/\${pid}/children\`, "utf8"));
      const supervisor = childOf(process.pid);`;
    return program(prelude + source, { "paths.mjs": PATHS });
  }

  test("synchronous calls and spawns go on through a kill and a restart", async () => {
    const { exited, cwd } = withMount(`
      fs.mkdirSync("m/d");
      const fd = fs.openSync("m/d/f", "a");
      process.kill(childOf(supervisor), "SIGKILL");
      assert.equal(cp.execFileSync("ls", { cwd: "m/d", encoding: "utf8" }), "f\\n");
      const old = childOf(supervisor);
      const restarted = mounted.restart();
      let rounds = 0;
      for (; childOf(supervisor) === old || rounds < 2; rounds++) {
        fs.writeSync(fd, "x");
        cp.execFileSync("cat", ["f"], { cwd: "m/d" });
      }
      await restarted;
      assert.equal(fs.readFileSync("m/d/f").length, rounds);
      await mounted.notify.invalidate("/d/f");
      fs.writeFileSync("paths.mjs", "throw new Error('broken')");
      await assert.rejects(mounted.restart(), /The old server goes on.*broken/s);
      fs.writeSync(fd, "x");
      fs.closeSync(fd);
      await mounted.unmount();
      assert.deepEqual(notices, ["the server was killed by SIGKILL; starting a new one"]);`);
    expect(await exited).toMatchObject(QUIET_SUCCESS);
    expect(mountsUnder(cwd)).toEqual([]);
  });

  test("stats() see the end of a slow request, and watch needs a module", async () => {
    const { exited } = withMount(`
      const until = async (pending) => {
        while (mounted.stats().pending !== pending) await new Promise((resolve) => setTimeout(resolve, 10));
      };
      fs.writeFileSync("hold-statfs", "");
      const slow = fs.promises.statfs("m");
      await until(1);
      fs.unlinkSync("hold-statfs");
      await slow;
      await until(0);
      await assert.rejects(mountSupervised("hello", "data", { watch: true }), /needs a module/);
      await mounted.unmount();`);
    expect(await exited).toMatchObject(QUIET_SUCCESS);
  });

  test("a crash loop backs off, fails the caller's own call, unmounts and says why", LONG, async () => {
    const { exited, cwd } = withMount(`
      assert.throws(() => fs.statSync("m/poison"), { code: "ENOTCONN" });
      assert.equal(await mounted.closed, "aborted");
      console.log(notices.join("\\n"));`);
    const result = await exited;
    expect(result).toMatchObject(QUIET_SUCCESS);
    expect(result.stdout.match(/\d+(?= ms)/g)).toEqual(["100", "200", "400", "800", "1600"]);
    expect(result.stdout).toMatch(/failed 7 times in a row, so the mount ends.*exited with status 3\n$/);
    expect(mountsUnder(cwd)).toEqual([]);
  });

  test("the supervisor's death fails the caller's own call, and ends the mount", async () => {
    const { exited, cwd } = withMount(`
      process.kill(supervisor, "SIGKILL");
      assert.throws(() => { for (;;) fs.readdirSync("m"); }, { code: "ENOTCONN" });
      assert.equal(await mounted.closed, "aborted");
      assert.deepEqual(notices, ["the supervisor was killed by SIGKILL"]);`);
    expect(await exited).toMatchObject(QUIET_SUCCESS);
    expect(mountsUnder(cwd)).toEqual([]);
  });

  test("the caller's death leaves no process", async () => {
    const { child, printed, output } = withMount("console.log(supervisor, childOf(supervisor), 'ready')");
    await printed("ready");
    const pids = output.stdout.match(/\d+/g);
    expect(pids.filter(isRunning)).toHaveLength(2);
    child.kill("SIGKILL");
    await expect.poll(() => pids.filter(isRunning), { timeout: 10_000 }).toEqual([]);
  });
});

testWith(needsOrdinaryUser, "an ordinary user's mount survives", async () => {
  const machine = await ordinaryMachine();
  await machine.run(machine.as(["mkdir", "data"]));
  const server = machine.start(machine.as([...machine.cli, "mount", "mirror:data", "mnt", "--supervise"]));
  await server.printed("Mounted");
  const script = 'exec 3> mnt/f; echo one >&3; kill -9 "$1"; sleep 0.1; echo two >&3; cat mnt/f';
  const victim = childrenOf(server.child.pid).find((pid) =>
    readFileSync(`/proc/${pid}/comm`, "utf8").startsWith("fusewire"),
  );
  const result = await machine.run(machine.as(["bash", "-ec", script, "client", `${victim}`]));
  expect(result).toMatchObject({ ...QUIET_SUCCESS, stdout: "one\ntwo\n" });
  server.child.kill("SIGTERM");
  expect(await server.exited).toMatchObject({ status: 0, stderr: expect.stringContaining("starting a new one") });
  expect(machine.mounts()).toEqual([]);
});
