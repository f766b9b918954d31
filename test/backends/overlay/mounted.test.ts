import * as fs from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { overlay } from "../../../src/backends/overlay/index.ts";
import { needsPython, python } from "../../support/clients.ts";
import { mountForTest, mountWithCli } from "../../support/mounts.ts";
import { describeWith, needs, testWith } from "../../support/needs.ts";
import { NOBODY, needsOrdinaryUser, ordinaryMachine } from "../../support/ordinary-user.ts";
import { run, shell } from "../../support/processes.ts";
import { fill, fingerprint, layers, open, pathsIn } from "./support.ts";

testWith([...needsPython, needs.root()], "a copy keeps everything, and so do its directories", async () => {
  const options = layers({ "d/e/": "" });
  const NAMES = `names = ["d/e/f", "d/e/s", "d/e/p", "d/e", "d", "."]`;
  await python(
    options.lower,
    `${NAMES}
 f = create("d/e/f"); pwrite(f, b"x" * 200000, 2**30); ftruncate(f, 2**31); symlink("f", "d/e/s"); mkfifo("d/e/p")
 for name in names: chown(name, 5, 6, follow_symlinks=False)
 for name in "d/e/f", "d": setxattr(name, "user.a", b"1"); chmod(name, 0o6751)
 for name in names: utime(name, ns=(1_000_000_001, 2_000_000_002), follow_symlinks=False)`,
  );
  const mounted = await mountForTest(overlay(options), { attrTimeout: 0, entryTimeout: 0 });
  await python(
    mounted.mountpoint,
    `${NAMES}
 look = lambda: [(s.st_ino, s.st_mode, s.st_uid, s.st_gid, s.st_mtime_ns) for s in map(lstat, names)]
 before = look()
 f = open("d/e/f", O_RDWR); fsync(f)
 for name in "d/e/s", "d/e/p": chown(name, 5, 6, follow_symlinks=False)
 same(look(), before)
 same({e.name: e.inode() for e in scandir("d/e")}, {name: lstat("d/e/" + name).st_ino for name in "fsp"})
 same([getxattr(name, "user.a") for name in ("d/e/f", "d")], [b"1", b"1"])
 same((fstat(f).st_atime_ns, fstat(f).st_size, lseek(f, 0, SEEK_DATA)), (1_000_000_001, 2**31, 2**30))
 same(pread(f, 200002, 2**30 - 1), b"\\0" + b"x" * 200000 + b"\\0")`,
  );
  await mounted.unmount();
  for (const path of ["d/e/f", "d/e", "d"]) expect(fs.statSync(join(options.lower, path)).atimeMs).toBeCloseTo(1000);
  expect(await pathsIn(options.upper)).toEqual(["d", "d/e", "d/e/f", "d/e/p", "d/e/s"]);
  expect(fs.statSync(join(options.upper, "d/e/f")).blocks).toBeLessThan(1000);
});

testWith([needs.mounts()], "kill -9 during a copy-up leaves the old file", async () => {
  const size = 128 * 2 ** 20;
  const { lower, upper } = layers({ big: Buffer.alloc(size, 1) });
  const untouched = await fingerprint(lower);
  const server = await mountWithCli("overlay", ["-o", `lowerdir=${lower},upperdir=${upper}`]);
  const staging = join(upper, ".wh..wh..work");
  const watcher = fs.watch(staging, () => server.child.kill("SIGKILL"));
  const writer = await run("bash", ["-c", 'echo more >> "$1/big"', "writer", server.mountpoint]);
  watcher.close();
  await server.exited;
  expect([writer.status, fs.readdirSync(staging).length]).toEqual([1, 1]);
  const client = await open({ lower, upper });
  expect((await client.stat("/big")).size).toBe(size);
  await client.close();
  expect(await pathsIn(upper)).toEqual([]);
  expect(await fingerprint(lower)).toBe(untouched);
});

describeWith(needsOrdinaryUser, "an ordinary user, over the lower directory itself", () => {
  const SCRIPT = `
    exec 3< ro/sub/r
    echo + >> ro/f; touch ro/sub/r; mv ro moved; rm -r old; mkdir -m 555 old
    rm shut/a; chmod 0 shut; rmdir shut
    cat moved/f - <&3; echo; stat -c '%n %a' * moved/sub moved/sub/r`;
  const OPTIONS = ["overlay", ".", "-o", "lowerdir=.,upperdir=../changes,entry_timeout=0,attr_timeout=0"];

  /** `perform` is given the machine, and a function that makes a command run as the user in the directory. */
  async function expectOnlyChanges(perform) {
    const machine = await ordinaryMachine();
    const lower = fill(join(machine.home, "project"), { "ro/f": "f", "ro/sub/r": "r", "old/a": "a", "shut/a": "a" });
    await shell(`cd "$1"; chown -R ${NOBODY}:${NOBODY} .; chmod 444 ro/sub/r; chmod 555 ro/sub ro`, lower);
    const untouched = await fingerprint(lower);
    expect(await perform(machine, (...command) => machine.as(["env", "-C", lower, ...command]))).toMatchObject({
      stderr: "",
      stdout: "f+\nr\nmoved 555\nold 555\nmoved/sub 555\nmoved/sub/r 444\n",
    });
    expect(await fingerprint(lower)).toBe(untouched);
    expect(await pathsIn(join(machine.home, "changes"))).toEqual([
      ...[".wh.ro", ".wh.shut", "moved", "moved/.wh..wh..opq", "moved/f"],
      ...["moved/sub", "moved/sub/.wh..wh..opq", "moved/sub/r", "old", "old/.wh..wh..opq"],
    ]);
  }

  test("through run", () =>
    expectOnlyChanges((machine, inside) =>
      machine.run(inside(...machine.cli, "run", ...OPTIONS, "--", "sh", "-ec", SCRIPT)),
    ));

  test("through mount, where the server has no capabilities", () =>
    expectOnlyChanges(async (machine, inside) => {
      const server = machine.start(inside(...machine.cli, "mount", ...OPTIONS));
      await server.printed("Mounted");
      const result = await machine.run(inside("sh", "-ec", SCRIPT));
      server.child.kill("SIGTERM");
      await server.exited;
      return result;
    }));
});
