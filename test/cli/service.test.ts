import { mkdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { readFile, stat } from "node:fs/promises";
import { expect, test } from "vitest";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, LONG, needs } from "../support/needs.ts";
import { needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { CLI, fusewire, run, shell, start } from "../support/processes.ts";

function directoryWith(backend) {
  const cwd = scratchDirectory();
  mkdirSync(`${cwd}/mnt`);
  writeFileSync(`${cwd}/fs.mts`, backend);
  return cwd;
}

describeWith([needs.mounts()], "--daemon", () => {
  test.each(["fs.mts", "fs.cts"])("returns once %s answers, holds nothing, and logs later errors", async (file) => {
    const cwd = scratchDirectory();
    const elsewhere = scratchDirectory();
    await shell('mount -t tmpfs cwd "$1"', cwd);
    // The directory's name makes the text new to tsx's cache, so that its compiler runs.
    writeFileSync(
      `${cwd}/${file}`,
      `export default { init: () => new Promise((done) => setTimeout(done, 200)), lookup() { throw new Error("${cwd}") } }`,
    );
    const args = [
      "mount",
      `./${file}`,
      `${elsewhere}/mnt`,
      "-o",
      "mkdir,no_default_permissions",
      "--daemon",
      "--log",
      `${elsewhere}/log`,
    ];
    const { status, stdout } = await fusewire(args, { cwd });
    expect(status).toBe(0);
    const pid = /process (\d+)/.exec(stdout)[1];
    expect([0, 1].map((fd) => readlinkSync(`/proc/${pid}/fd/${fd}`))).toEqual(["/dev/null", `${elsewhere}/log`]);
    expect(readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(3, 5)).toEqual([pid, "0"]);
    await shell('umount "$1"', cwd);
    await expect(stat(`${elsewhere}/mnt/f`)).rejects.toMatchObject({ code: "EIO" });
    await expect.poll(() => readFile(`${elsewhere}/log`, "utf8")).toContain(`Error: ${cwd}`);
    process.kill(Number(pid), "SIGTERM");
    await expect.poll(() => mountsUnder(elsewhere), { timeout: 10_000 }).toEqual([]);
  });

  test.each([
    ['export default { init() { throw new Error("no database") } }', 1, "fusewire: no database\n"],
    ["export default 1", 2, "must export a filesystem"],
    ['export default { init() { process.kill(process.pid, "SIGKILL") } }', 1, "ended with SIGKILL"],
  ])("fails as %s does", LONG, async (backend, status, text) => {
    const cwd = directoryWith(backend);
    const result = await fusewire(["mount", "./fs.mts", "mnt", "--daemon", "-o", "method=fsmount"], { cwd });
    expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(text) });
    expect(mountsUnder(cwd)).toEqual([]);
  });

  test("leaves no mount if it is interrupted", async () => {
    const cwd = directoryWith("export default { init: () => new Promise(() => {}) }");
    const { child } = start(process.execPath, [...CLI, "mount", "./fs.mts", "mnt", "--daemon"], { cwd });
    await expect.poll(() => mountsUnder(cwd), { timeout: 20_000 }).toHaveLength(1);
    child.kill("SIGINT");
    await expect.poll(() => mountsUnder(cwd), { timeout: 10_000 }).toEqual([]);
  });
});

describeWith([...needsOrdinaryUser, needs.tool("mount.fuse3", "fuse3")], "mount(8)", () => {
  async function machineWithFstab(options) {
    const machine = await ordinaryMachine();
    const { root, home, mnt, cli } = machine;
    mkdirSync(`${root}/sbin`);
    // mount(8) passes on no PATH, and little else.
    const words = cli.map((word) => `'${word}'`).join(" ");
    writeFileSync(`${root}/sbin/fusewire`, `#!/bin/sh\nTMPDIR='${home}' exec ${words} "$@"\n`, { mode: 0o755 });
    writeFileSync(`${root}/fstab`, `memory ${mnt} fuse.fusewire ${options} 0 0\n`);
    await machine.run(["mount", "--bind", `${root}/sbin`, "/usr/local/sbin"]);
    await machine.run(["mount", "--bind", `${root}/fstab`, "/etc/fstab"]);
    return machine;
  }
  const SILENT = { status: 0, stdout: "", stderr: "" };

  test("mounts an fstab line with safe defaults, remounts and unmounts", async () => {
    const { run, mnt, mounts } = await machineWithFstab("defaults,_netdev,nofail,x-systemd.automount,size=1M");
    expect(await run(["mount", mnt])).toMatchObject(SILENT);
    expect(mounts()).toMatchObject([
      { source: "memory", fstype: "fuse.fusewire", options: "rw,nosuid,nodev,relatime" },
    ]);
    expect((await run(["stat", "-fc", "%b", mnt])).stdout).toBe("256\n");
    expect(await run(["mount", "-o", "remount,ro", mnt])).toMatchObject(SILENT);
    expect(mounts()).toMatchObject([{ options: "ro,nosuid,nodev,relatime" }]);
    expect(await run(["umount", mnt])).toMatchObject(SILENT);
    expect(mounts()).toEqual([]);
  });

  test("takes -t, and passes on a failure", async () => {
    const { run, mnt, mounts } = await machineWithFstab("noauto");
    const mount = (options) => run(["mount", "-t", "fuse.fusewire", "hello", mnt, "-o", options]);
    expect(await mount("colour")).toMatchObject({ status: 2, stderr: expect.stringContaining('option "colour"') });
    expect(await mount("allow_dev")).toMatchObject(SILENT);
    expect(mounts()).toMatchObject([{ source: "hello", options: "rw,nosuid,relatime" }]);
  });

  test("lets nosuid and nodev win over allow_suid and allow_dev, in a remount too", async () => {
    const { run, mnt, mounts } = await machineWithFstab("allow_suid,allow_dev");
    expect(await run(["mount", "-o", "nosuid", mnt])).toMatchObject(SILENT);
    expect(mounts()).toMatchObject([{ options: "rw,nosuid,relatime" }]);
    expect(await run(["mount", "-o", "remount,nodev", mnt])).toMatchObject(SILENT);
    expect(mounts()[0].options).toContain("nodev");
    expect(await run(["umount", mnt])).toMatchObject(SILENT);
  });

  test("lets a user mount a line marked user", async () => {
    const { run, as, mnt, mounts } = await machineWithFstab("user,noauto");
    expect(await run(as(["mount", mnt]))).toMatchObject(SILENT);
    expect(await run(as(["touch", `${mnt}/f`]))).toMatchObject(SILENT);
    expect(await run(as(["umount", mnt]))).toMatchObject(SILENT);
    expect(mounts()).toEqual([]);
  });
});

describeWith(needsOrdinaryUser, "doctor", () => {
  const byCheck = ({ stdout }) =>
    Object.fromEntries(JSON.parse(stdout).map(({ check, status, detail }) => [check, `${status}: ${detail}`]));

  test("asks the kernel for its protocol, and finds root's way and a user's", async () => {
    const { run, as, cli, mounts } = await ordinaryMachine();
    const root = await run([...cli, "doctor", "--json"]);
    expect(root.status).toBe(0);
    expect(byCheck(root)).toMatchObject({
      mounting: "ok: Through mount(2).",
      protocol: expect.stringMatching(/^ok: .*FUSE 7\.\d+/),
    });
    expect(byCheck(await run(as(["--no-new-privs", ...cli, "doctor", "--json"])))).toMatchObject({
      helper: expect.stringMatching(/^limited: no_new_privs/),
      passthrough: expect.stringMatching(/^limited/),
    });
    expect(mounts()).toEqual([]);
  });

  test("fails without the device, and does not wait for a stuck helper", async () => {
    const bin = scratchDirectory();
    writeFileSync(`${bin}/fusermount3`, "#!/bin/sh\nexec sleep 100\n", { mode: 0o755 });
    const command = [
      "-m",
      "sh",
      "-ec",
      'mount -t tmpfs none /dev; mknod /dev/null c 1 3; exec "$@"',
      "sh",
      process.execPath,
      ...CLI,
      "doctor",
    ];
    const { status, stdout } = await run("unshare", command, { env: { PATH: `${bin}:${process.env.PATH}` } });
    expect(status).toBe(1);
    expect(stdout).toMatch(/^failed +device .*modprobe fuse.*\nlimited +helper .*did not finish/);
  });
});
