import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { mountWithCli, scratchDirectory } from "../../support/mounts.ts";
import { LONG, needs, testWith } from "../../support/needs.ts";
import { ordinaryMachine } from "../../support/ordinary-user.ts";
import { BUILD, CLI, fusewire, PROJECT, shell, succeed } from "../../support/processes.ts";
import { entry, FIXTURES, Script } from "./scripts.ts";

const SMALL = `${FIXTURES}version-1.trace`;

test("a difference exits with 1, and names stay text", async () => {
  const script = new Script();
  script.call("LOOKUP", 1, { name: "\x1b[2J\x9b" }, entry(2));
  const file = script.save();
  const [text, json] = await Promise.all(
    [[], ["--json"]].map((flags) => fusewire(["replay", file, "memory", ...flags])),
  );
  expect([text.status, json.status]).toEqual([1, 1]);
  expect(text.stdout).toMatch(
    /^LOOKUP "\/\\x1b.*wrong errno\n +request +#4 LOOKUP.*\n +expected +success\n +actual +ENOENT\n/,
  );
  expect(text.stdout + json.stdout).toMatch(/^[ -~\n]+$/);
  expect(JSON.parse(json.stdout).differences[0].path).toBe("/\x1b[2J\x9b");
});

test("mirror is written to only with --allow-writes", async () => {
  const directory = scratchDirectory();
  const refused = await fusewire(["replay", SMALL, `mirror:${directory}`]);
  expect([refused.status, readdirSync(directory)]).toEqual([2, []]);
  expect(refused.stderr).toContain("--allow-writes");
  const allowed = await fusewire(["replay", SMALL, `mirror:${directory}`, "--allow-writes"]);
  expect([allowed.status, readdirSync(directory)]).toEqual([0, ["greeting"]]);
  expect(allowed.stdout).toMatch(/requests a second\): no differences/);
});

test("a module needs no flag for a trace that only reads, and cannot keep the command from ending", async () => {
  const module = join(scratchDirectory(), "stuck.mjs");
  writeFileSync(module, "setInterval(() => {}, 1000); export default { lookup: () => new Promise(() => {}) };");
  const script = new Script();
  script.call("LOOKUP", 1, { name: "a" }, entry(2));
  const { status, stdout } = await fusewire(["replay", script.save(), module, "--timeout", "0.1"]);
  expect([status, stdout.split("\n")[0]]).toEqual([1, "LOOKUP /a: timed out"]);
});

test.each([
  [[`${FIXTURES}record.sh`, "memory"], "not a fusewire trace"],
  [[SMALL, "memory", "--ignore", "colour"], '"colour"'],
  [[SMALL, "memory", "-o", "ro"], "option ro cannot be used here"],
  [["/dev/zero", "memory"], "Cannot read /dev/zero: at byte 0"],
])("%j exits with 2", async (args, message) => {
  expect(await fusewire(["replay", ...args])).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
});

test("a trace may come through a pipe", async () => {
  const script = 'file=$1; shift; cat "$file" | "$@" replay /dev/stdin memory';
  expect(await shell(script, SMALL, process.execPath, ...CLI)).toContain("no differences");
});

test("a trace from a socket keeps its paths, and the offset at which it was cut", async () => {
  const input = readFileSync(SMALL).subarray(0, -1);
  const { stdout } = await fusewire(["replay", "-", "hello", "--json", "--ignore", "getattr"], { input });
  const { differences, truncatedAt } = JSON.parse(stdout);
  expect(differences[0]).toMatchObject({ operation: "CREATE", path: "/greeting" });
  expect(truncatedAt).toBe(input.length + 1 - 124);
});

test("a replay that could send little says so, and exits with 1", async () => {
  const script = new Script({ minor: 0 });
  script.read(77, "hello");
  const { status, stdout } = await fusewire(["replay", script.save(), "memory"]);
  expect([status, stdout]).toEqual([1, expect.stringMatching(/^Too little was replayed: 1 of 1 .*\n\nNot sent:/)]);
});

test("fusewire/trace loads no native code", async () => {
  const program = `await import(${JSON.stringify(`${BUILD}/dist/src/trace/index.js`)});
    console.log(process.report.getReport().sharedObjects.filter((path) => path.endsWith(".node")).length)`;
  expect(await succeed(process.execPath, ["--input-type=module", "-e", program])).toBe("0\n");
});

testWith(
  [needs.mounts(), needs.root(), needs.tool("git"), needs.tool("setpriv", "util-linux")],
  "a recorded clone and gc replay for an ordinary user with no /dev/fuse, on memory and on mirror",
  LONG,
  async () => {
    const directory = scratchDirectory();
    const file = join(directory, "git.trace");
    const server = await mountWithCli("memory", ["--record", file]);
    await shell(
      `cd "$1"; git init -q origin; cp -r "$3/protocol" origin; git -C origin add .
       git -C origin -c user.name=test -c user.email=test@example.invalid commit -qm first
       git clone -q --no-local origin "$2/clone"; git -C "$2/clone" gc -q; umount "$2"`,
      directory,
      server.mountpoint,
      PROJECT,
    );
    await server.exited;
    chmodSync(file, 0o644);
    const target = scratchDirectory();
    chmodSync(target, 0o777);
    const machine = await ordinaryMachine();
    expect((await machine.run(["mount", "--bind", "/dev/null", "/dev/fuse"])).status).toBe(0);
    for (const backend of [["memory"], [`mirror:${target}`, "--allow-writes"]]) {
      const { stdout, stderr } = await machine.run(machine.as([...machine.cli, "replay", file, ...backend, "--json"]));
      expect(stderr).toBe("");
      const { differences, sent } = JSON.parse(stdout);
      expect(differences).toEqual([]);
      expect(sent).toBeGreaterThan(1000);
    }
    await shell('git -c safe.directory="*" -C "$1/clone" fsck --strict', target);
  },
);
