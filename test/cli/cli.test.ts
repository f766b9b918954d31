import { readFileSync, symlinkSync } from "node:fs";
import { statfs, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { holdOpen } from "../support/clients.ts";
import { mountsUnder, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { CLI, fusewire, PROJECT, shell, start } from "../support/processes.ts";

const manifest = readFileSync(`${PROJECT}package.json`, "utf8");

test.each([
  [["--version"], `${JSON.parse(manifest).version}\n`],
  [["--help"], "unmount"],
  [["mount", "--help"], "allow_other"],
])("%j prints and succeeds", async (args, text) => {
  expect(await fusewire(args)).toMatchObject({ status: 0, stdout: expect.stringContaining(text), stderr: "" });
});

test.each([
  [[], 2, "Usage:"],
  [["mount", "memory"], 2, "missing required argument"],
  [["mount", "nothing", "/nonexistent"], 2, "nothing"],
  [["mount", "memory", "/nonexistent", "-o", "colour\x1b[31m"], 2, 'Unknown option "colour'],
  [["mount", "--colour\x1b[31m"], 2, "unknown option"],
  [["mount", "memory", "/nonexistent"], 1, "mkdir -p /nonexistent"],
  [["unmount", "/nonexistent"], 1, "does not exist"],
  [["mount", "memory", "/nonexistent", "--mkdir"], 2, "Did you mean -o mkdir?"],
  [["mount", "memory", "/nonexistent", "--attr-timeout=5"], 2, "Did you mean -o attr_timeout=5?"],
  [["mount", "memory", "/nonexistent", "-o", "readOnly"], 2, "Did you mean ro?"],
  [["mount", "./examples/hello.ts", "/nonexistent", "-o", "allowOther"], 2, "Did you mean allow_other?"],
  [["mount", "memory", "/nonexistent", "--no-contents"], 2, "needs --record"],
  [["run", "memory", "/nonexistent", "--no-contents", "--", "true"], 2, "needs --record"],
  [["unmount", ""], 1, "must be the path"],
])("%j exits with %i and one plain message", async (args, status, text) => {
  const result = await fusewire(args);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(text) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
  expect(result.stderr).not.toContain("\x1b");
});

describeWith([needs.mounts()], "a mount from the command line", () => {
  test.each([
    ["exec", "npx fusewire"],
    [undefined, "fusewire"],
  ])("with npm_command=%s, hints name %s", async (npm_command, command) => {
    const mountpoint = scratchDirectory();
    const args = ["mount", "memory", mountpoint];
    const options = { env: { npm_command } };
    await start(process.execPath, [...CLI, ...args], options).printed(`run: ${command} unmount`);
    expect((await fusewire(args, options)).stderr).toContain(`run: ${command} unmount`);
  });

  test("takes options, prints requests with --debug, and ends on SIGINT", async () => {
    const { child, exited, mountpoint } = await mountWithCli("memory", [
      "--debug",
      "-o",
      "size=1M",
      "-o",
      "fsname=a\\,b",
    ]);
    expect(mountsUnder(mountpoint)).toMatchObject([{ source: "a,b" }]);
    expect((await statfs(mountpoint)).blocks).toBe(256);
    await writeFile(`${mountpoint}/new\nline\x1b`, "data");
    child.kill("SIGINT");
    const { status, stderr } = await exited;
    expect(status).toBe(0);
    expect(stderr).toMatch(/^> .*CREATE.*new.+line.*\n< .*µs\)$/m);
    expect(
      stderr
        .trimEnd()
        .split("\n")
        .filter((line) => !/^[<>] /.test(line) || /cannot be shown/.test(line) || line.includes("\x1b")),
    ).toEqual([]);
    expect(mountsUnder(mountpoint)).toEqual([]);
  });

  test.each(["SIGINT", "SIGTERM"])("ends on %s while busy", async (signal) => {
    const { child, exited, mountpoint } = await mountWithCli("memory", ["-o", "writeback"]);
    await holdOpen(mountpoint);
    child.kill(signal);
    expect(await exited).toMatchObject({ status: 0, stdout: expect.stringContaining("Unmounted"), stderr: "" });
    expect(mountsUnder(mountpoint)).toEqual([]);
  });

  test("goes on serving when nobody reads its output any more", async () => {
    const { child, exited, mountpoint } = await mountWithCli("memory", ["--debug"]);
    child.stdout.destroy();
    child.stderr.destroy();
    expect(await shell('for n in 1 2 3; do echo $n >> "$1/f"; sleep 0.05; done; cat "$1/f"', mountpoint)).toBe(
      "1\n2\n3\n",
    );
    child.kill("SIGTERM");
    expect((await exited).status).toBe(0);
  });

  test.each(["--lazy", "--force"])("unmount refuses a busy mount, unless given %s", async (flag) => {
    const { exited, mountpoint } = await mountWithCli("memory");
    const holder = await holdOpen(mountpoint);
    expect(await fusewire(["unmount", mountpoint])).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("busy"),
    });
    expect(await fusewire(["unmount", flag, mountpoint])).toMatchObject({ status: 0, stderr: "" });
    expect((await holder.finish()).status).toBe(flag === "--lazy" ? 0 : 1);
    expect((await exited).status).toBe(0);
    expect(mountsUnder(mountpoint)).toEqual([]);
  });

  testWith([needs.tool("npm")], "npm start mounts, and what it says to try works", async () => {
    const cwd = scratchDirectory();
    await writeFile(`${cwd}/package.json`, manifest);
    for (const name of ["src", "node_modules"]) symlinkSync(`${PROJECT}${name}`, `${cwd}/${name}`);
    const npm = start("npm", ["start"], { cwd, env: { npm_config_update_notifier: "false" } });
    await npm.printed("To stop");
    expect(await shell(/try:\n(.*)/.exec(npm.output.stdout)[1])).toMatch(/^hello\n.*\nmemory /);
    expect((await fusewire(["unmount", `${cwd}/mnt`])).status).toBe(0);
    expect(await npm.exited).toMatchObject({ status: 0, stdout: expect.stringContaining("from outside") });
  });
});
