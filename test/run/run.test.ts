import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { describeWith, LONG, needs, testWith } from "../support/needs.ts";
import { fusewire, shell } from "../support/processes.ts";
import { NOBODY, stage } from "./support.ts";

const sh = (script, ...flags) => ["memory", "mnt", ...flags, "--", "sh", "-ec", script];
const nothingLeft = (here) => vi.waitFor(() => expect([...here.processes(), ...here.mounts()]).toEqual([]), 10_000);

/** Kills one of the processes while the command and a child of it use the mount. */
async function killOne(here, victim, ...flags) {
  const running = here.startRun(sh("cd mnt; exec 3>held; setsid sleep 60 & echo $$ up; exec sleep 61", ...flags));
  await running.printed("up");
  const server = here.processes().find(({ command }) => command.includes("run/serve"));
  const pids = {
    supervisor: running.child.pid,
    server: server.pid,
    command: Number.parseInt(running.output.stdout, 10),
  };
  const mountsMeanwhile = here.mounts().length;
  process.kill(pids[victim], "SIGKILL");
  expect(await running.exited).toMatchObject(
    victim === "server"
      ? { status: 1, stderr: expect.stringContaining("killed by SIGKILL") }
      : { signal: "SIGKILL", stderr: "" },
  );
  await nothingLeft(here);
  return mountsMeanwhile;
}

for (const user of ["root", "nobody"]) {
  describeWith([needs.mounts(), user === "nobody" && needs.root()], `as ${user}`, () => {
    test("the command has the mount to itself, its own ids, and nothing of ours", async () => {
      const here = await stage(user);
      const self =
        "id -u; id -g; grep -E '^(Cap[IPEA]|SigBlk)' /proc/self/status; ls /proc/self/fd; grep flags /proc/self/fdinfo/[012]; env; yes | head -1";
      const running = here.startRun(
        sh(`${self}; echo kept > mnt/file; echo up; read -r line; echo $line; cat mnt/file; stat -c %u mnt/file`),
      );
      await running.printed("up\n");
      expect([here.mounts(), readdirSync(`${here.work}/mnt`)]).toEqual([[], []]);
      running.child.stdin.end("typed\n");
      const { stdout: without } = await here.start(["sh", "-c", self]).exited;
      const stdout = `${without}up\ntyped\nkept\n${user === "root" ? 0 : NOBODY}\n`;
      expect(await running.exited).toEqual({ status: 0, signal: null, stdout, stderr: "" });
      expect(here.processes()).toEqual([]);
    });

    test("a terminal passes through, with job control, and Ctrl-C comes once", LONG, async () => {
      const here = await stage(user);
      expect(await here.atTerminal("run/terminal.py", here.fusewireRun)).toMatchObject({
        status: 0,
        stderr: "",
      });
      await nothingLeft(here);
    });

    test.each(["supervisor", "server", "command"])("nothing is left after kill -9 of the %s", LONG, async (victim) => {
      expect(await killOne(await stage(user), victim)).toBe(0);
    });

    test("the mount may cover the working directory, fusewire, Node and the backend's own files", LONG, async () => {
      const here = await stage(user);
      writeFileSync(`${here.work}/late.mjs`, 'export default "imported late"');
      const backend = `import { readFileSync } from "node:fs";
        import { tree } from "../installed/dist/src/index.js";
        const file = async () => (await import("./late.mjs")).default + ", " + readFileSync("${here.work}/late.mjs").length;
        export default tree({ work: { file } });`;
      writeFileSync(`${here.work}/fs.mjs`, backend);
      const { stdout, stderr } = await here.run([
        "./fs.mjs",
        "..",
        "--debug",
        "--record",
        "trace",
        "--",
        "cat",
        "file",
      ]);
      expect(stdout).toBe("imported late, 30");
      expect(stderr).toMatch(/LOOKUP.*"file"/);
      expect((await fusewire(["trace", "show", `${here.work}/trace`])).stdout).toMatch(/LOOKUP.*file/);
    });

    test("npm install on an overlay changes nothing in the directory", LONG, async () => {
      const here = await stage(user);
      const project = `${here.work}/mnt`;
      mkdirSync(`${project}/local`);
      writeFileSync(`${project}/local/package.json`, '{ "name": "local", "version": "1.0.0" }');
      writeFileSync(`${project}/local/index.js`, "module.exports = 42");
      writeFileSync(`${project}/package.json`, '{ "dependencies": { "local": "file:local" } }');
      const snapshot = () => shell('find "$1" -printf "%p %m %s %T@ %C@\\n"', project);
      const before = await snapshot();
      const overlay = ["overlay", ".", "-o", "lowerdir=.,upperdir=../changes", "--"];
      const npm = [
        "npm",
        "install",
        "--offline",
        "--install-links",
        "--no-audit",
        "--no-fund",
        "--no-update-notifier",
        `--cache=${here.top}/tmp/npm`,
      ];
      expect(await here.run([...overlay, ...npm], { cwd: project })).toMatchObject({
        status: 0,
        stdout: expect.stringContaining("added 1 package"),
      });
      expect(await snapshot()).toBe(before);
      expect(readdirSync(`${here.work}/changes`)).toEqual(
        expect.arrayContaining(["node_modules", "package-lock.json"]),
      );
      expect((await here.run([...overlay, "node", "-p", "require('local')"], { cwd: project })).stdout).toBe("42\n");
    });
  });
}

testWith([needs.mounts(), needs.root()], "ids are mapped on request", async () => {
  const here = await stage("nobody");
  const script = "touch mnt/file; stat -c %u:%g mnt/file; grep -cE '^Cap(Eff|Amb|Inh):.0+$' /proc/self/status";
  expect((await here.run(sh(script, "--map-root-user"))).stdout).toBe("0:0\n2\n");
  expect((await here.run(sh(script, "--map-user=7", "--map-group=8"))).stdout).toBe("7:8\n3\n");
  expect(await here.run(sh("", "--map-users=1:4000000:10"))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("/etc/subuid"),
  });
});

testWith(
  [needs.mounts(), needs.root(), needs.tool("newuidmap", "uidmap")],
  "ranges of ids are mapped",
  LONG,
  async () => {
    const here = await stage("nobody");
    await here.grantIds(`${NOBODY}:200000:1000\n`);
    const ranges = ["--map-users=1:200000:1000", "--map-groups=1:200000:1000"];
    const script = "id -u; touch mnt/file real; chown 5:6 mnt/file real; stat -c %u:%g mnt/file";
    expect(await here.run(sh(script, "--map-root-user", ...ranges))).toMatchObject({ stdout: "0\n5:6\n", stderr: "" });
    expect(statSync(`${here.work}/real`)).toMatchObject({ uid: 200_004, gid: 200_005 });
    const asOneself = await here.run(sh("id -u; touch mnt/file; stat -c %u:%g real", ...ranges));
    expect(asOneself).toMatchObject({ stdout: `${NOBODY}\n5:6\n`, stderr: "" });
  },
);

describeWith([needs.mounts()], "however it ends", () => {
  test.each(["supervisor", "server", "command"])(
    "a mount that spread is gone after kill -9 of the %s",
    LONG,
    async (victim) => {
      expect(await killOne(await stage("root", "shared"), victim, "--propagation=shared")).toBe(1);
    },
  );

  test("a mount that spread over fusewire itself is taken back, and by default none spreads", LONG, async () => {
    const here = await stage("root", "shared");
    const spread = await here.run(["memory", here.top, "--propagation=unchanged", "--", "true"], { cwd: "/" });
    expect([spread.status, spread.stderr, here.mounts()]).toEqual([0, "", []]);
    expect(await killOne(here, "command")).toBe(0);
  });

  test("background children are ended while they still have the mount", async () => {
    const here = await stage("root");
    const script = `(trap 'echo saved > mnt/file; cat mnt/file; exit' TERM; touch mnt/a; sleep 60 & wait) &
      (trap '' TERM; touch mnt/b; exec setsid sleep 60) &
      until [ -e mnt/a ] && [ -e mnt/b ]; do sleep 0.01; done; exit 3`;
    expect(await here.run(sh(script))).toMatchObject({ status: 3, stdout: "saved\n" });
    expect([here.processes(), readdirSync(`${here.work}/mnt`)]).toEqual([[], []]);
  });

  test("the filesystem has finished by the time that run returns", async () => {
    const here = await stage("root");
    const backend = `import { writeFileSync } from "node:fs";
      export default { lookup() {}, getattr: () => ({ mode: 0o40755 }), destroy: () => new Promise((done) => setTimeout(() => done(writeFileSync("saved", "")), 200)) };`;
    writeFileSync(`${here.work}/fs.mjs`, backend);
    const { child } = here.startRun(["./fs.mjs", "mnt", "--", "true"]);
    await new Promise((resolve) => child.on("exit", resolve));
    expect(existsSync(`${here.work}/saved`)).toBe(true);
  });

  test("a signal ends it while the backend is still loading", async () => {
    const here = await stage("root");
    writeFileSync(
      `${here.work}/fs.mjs`,
      'console.log("loading"); await new Promise(() => setInterval(() => {}, 1000));',
    );
    for (const signal of ["SIGTERM", "SIGKILL"]) {
      const running = here.startRun(["./fs.mjs", "mnt", "--", "true"]);
      await running.printed("loading");
      running.child.kill(signal);
      expect(await running.exited).toMatchObject({ signal });
      await nothingLeft(here);
    }
  });

  test("signals reach the command once, whether sent to run or to its group", async () => {
    const here = await stage("root");
    const script = 'for s in HUP INT QUIT USR1; do trap "echo $s" $s; done; echo up; while :; do read -r _ || :; done';
    const running = here.startRun(sh(script), { detached: true });
    await running.printed("up");
    let expected = "up\n";
    for (const name of ["HUP", "INT", "QUIT", "USR1"]) {
      for (const pid of [running.child.pid, -running.child.pid]) {
        process.kill(pid, `SIG${name}`);
        expected += `${name}\n`;
        await running.printed(expected);
        await new Promise((resolve) => setTimeout(resolve, 50));
      }
    }
    running.child.kill("SIGTERM");
    expect(await running.exited).toMatchObject({ signal: "SIGTERM", stdout: expected });
  });

  test("the status says how the command ended, or why it did not start", LONG, async () => {
    const here = await stage("root");
    mkdirSync(`${here.work}/mnt/below`);
    writeFileSync(
      `${here.work}/broken.mjs`,
      'export default { lookup() {}, getattr() {}, init() { throw new Error("no luck") } }',
    );
    const said = (status, text) => ({ status, stderr: expect.stringMatching(new RegExp(`^fusewire: .*${text}.*\n$`)) });
    const cases = [
      [sh("kill -PIPE $$"), { signal: "SIGPIPE", stderr: "" }],
      [["memory", "mnt", "--", "no-such-command"], said(127, "not found")],
      [["memory", "mnt", "--", "echo a > b"], said(127, "put sh -c before it")],
      [["memory", "mnt", "--", "./broken.mjs"], said(126, "not executable")],
      [["memory", "missing", "--", "true"], said(1, "does not exist")],
      [["./broken.mjs", "mnt", "--", "true"], said(1, "no luck")],
      [sh("", "-o", "bogus"), said(2, "Unknown option")],
      [sh("", "-o", "threads=2"), said(2, "option threads cannot be used here")],
      [sh("", "--map-users=1"), said(2, "INNER:OUTER:COUNT")],
      [["memory", "..", "--", "true"], said(1, "working directory"), { cwd: `${here.work}/mnt/below` }],
    ];
    const outcomes = await Promise.all(cases.map(([args, , options]) => here.run(args, options)));
    expect(outcomes).toMatchObject(cases.map(([, expected]) => expected));
    expect(here.processes()).toEqual([]);
  });

  testWith([needs.root()], "the path of the working directory need not be UTF-8", async () => {
    const here = await stage("nobody");
    const script = `odd=$(printf 'caf\\351'); mkdir -p $odd/project; cd $odd/project
      "$@" overlay . -o lowerdir=.,upperdir=../changes -- touch new; ls . ../changes
      "$1" "$2" mount memory . --daemon`;
    const { stdout, stderr } = await here.start(["sh", "-ec", script, "sh", ...here.fusewireRun], { input: "" }).exited;
    expect(stdout, stderr).toBe(".:\n\n../changes:\nnew\n");
    expect(stderr).toMatch(/caf\\xe9\/project" is not UTF-8/);
  });

  test("bytes that are not UTF-8, and signals that Node has no name for, pass through", async () => {
    const here = await stage("root");
    const script = `b=$'\\xff'; B=$b "$@" -r memory mnt -- sh -c 'printf %s "$0$B" | od -An -tx1; kill -40 $$' "$b"; echo $?`;
    expect((await here.start(["bash", "-c", script, "test", ...here.fusewireRun]).exited).stdout).toBe(" ff ff\n168\n");
  });
});
