import { chownSync, copyFileSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { NOBODY, needsOrdinaryUser, ordinaryMachine } from "../support/ordinary-user.ts";
import { BUILD, PROJECT } from "../support/processes.ts";

const refused = (pattern) => ({ status: 1, stderr: expect.stringMatching(pattern) });
const SOON = { timeout: 10_000 };

async function serve(machine, options = "rw", directory = machine.mnt) {
  const server = machine.start(machine.as([...machine.cli, "mount", "memory", directory, "-o", options]));
  await server.printed("Mounted");
  return server;
}

async function hold({ start, as, mnt }) {
  const holder = start(as(["bash", "-ec", 'exec 3>"$1/held"; echo holding; read -r _; echo kept >&3', "hold", mnt]));
  await holder.printed("holding");
  return () => {
    holder.child.stdin.end("\n");
    return holder.exited;
  };
}

describeWith(needsOrdinaryUser, "as nobody", () => {
  test("mounts, keeps others out, and unmounts once it is not busy", async () => {
    const machine = await ordinaryMachine();
    const { run, as, cli, mnt } = machine;
    const server = await serve(machine, "noexec");
    expect(machine.mounts()).toMatchObject([
      { options: "rw,nosuid,nodev,noexec,relatime", superOptions: expect.stringContaining(`user_id=${NOBODY},`) },
    ]);
    for (const uid of [0, 1234]) expect((await run(as(["ls", mnt], uid))).stderr).toContain("Permission denied");
    const finish = await hold(machine);
    expect(await run(as([...cli, "unmount", mnt]))).toMatchObject(refused(/busy.*--lazy or --force/));
    expect(await run(as([...cli, "remount", mnt, "-o", "ro"]))).toMatchObject(refused(/needs root/));
    expect((await finish()).status).toBe(0);
    expect(await run(as([...cli, "unmount", mnt]))).toMatchObject({ status: 0, stderr: "" });
    expect(await server.exited).toMatchObject({ status: 0, stderr: "" });
    expect(machine.mounts()).toEqual([]);
  });

  test("lets others in with allow_other, if fuse.conf permits it", async () => {
    const machine = await ordinaryMachine();
    const { run, as, cli, mnt } = machine;
    expect(await run(as([...cli, "mount", "memory", mnt, "-o", "allow_other"]))).toMatchObject(
      refused(/fusermount3: option allow_other only allowed.*add the line user_allow_other/),
    );
    writeFileSync(`${machine.root}/fuse.conf`, "user_allow_other\n");
    await serve(machine, "allow_other");
    expect(await run(as(["ls", mnt], 1234))).toMatchObject({ status: 0 });
  });

  test.each([
    ["--lazy", 0],
    ["--force", 1],
  ])("unmounts a busy mount with %s", async (flag, holderStatus) => {
    const machine = await ordinaryMachine();
    const server = await serve(machine);
    const finish = await hold(machine);
    expect(await machine.run(machine.as([...machine.cli, "unmount", flag, machine.mnt]))).toMatchObject({
      status: 0,
      stderr: "",
    });
    expect(machine.mounts()).toEqual([]);
    expect((await finish()).status).toBe(holderStatus);
    await server.exited;
  });

  test("clears a dead mount, and ends on a signal while busy", async () => {
    const machine = await ordinaryMachine();
    const killed = await serve(machine);
    killed.child.kill("SIGKILL");
    await killed.exited;
    expect(machine.mounts()).toHaveLength(1);
    const server = await serve(machine, "clear_dead");
    await hold(machine);
    server.child.kill("SIGTERM");
    expect(await server.exited).toMatchObject({ status: 0, stderr: "" });
    expect(machine.mounts()).toEqual([]);
  });

  test("auto_unmount removes the mount of a killed server", async () => {
    const machine = await ordinaryMachine();
    (await serve(machine, "auto_unmount")).child.kill("SIGKILL");
    await expect.poll(machine.mounts, SOON).toEqual([]);
  });

  test("gives no child the device, and unmounts at exit", async () => {
    const { run, as, cli, home, project, mounts } = await ordinaryMachine();
    writeFileSync(
      `${home}/exit.mjs`,
      `import { execFileSync } from "node:child_process";
       const { memory, mount } = await import(process.argv[2]);
       await mount(memory(), "mnt");
       console.log(execFileSync("ls", ["-l", "/proc/self/fd"], { encoding: "utf8" }));
       process.exit(7);`,
    );
    const { status, stdout } = await run(
      as([cli[0], "exit.mjs", `${BUILD.replace(PROJECT, project)}/dist/src/index.js`]),
    );
    expect(status).toBe(7);
    expect(stdout).toContain(" 2 -> ");
    expect(stdout).not.toContain("/dev/fuse");
    expect(mounts()).toEqual([]);
  });

  test("keeps names and paths as text", async () => {
    const machine = await ordinaryMachine();
    writeFileSync(`${machine.root}/fuse.conf`, "user_allow_other\n");
    const text = "a\\,allow_other,ro b\\";
    const target = `${machine.home}/${text}`;
    mkdirSync(target);
    chownSync(target, NOBODY, NOBODY);
    const escaped = text.replace(/[\\,]/g, "\\$&");
    const server = await serve(machine, `fsname=${escaped},subtype=${escaped}`, target);
    const superOptions = `rw,user_id=${NOBODY},group_id=${NOBODY},default_permissions`;
    expect(machine.mounts()).toMatchObject([{ target, source: text, fstype: `fuse.${text}`, superOptions }]);
    server.child.kill("SIGINT");
    await server.exited;
    expect(machine.mounts()).toEqual([]);
  });

  test("says why another's directory is refused", async () => {
    const { run, as, cli, root } = await ordinaryMachine();
    expect(await run(as([...cli, "mount", "memory", `${root}/bin`]))).toMatchObject(
      refused(/no write access.*that you own/),
    );
  });

  testWith([needs.tool("npm")], "npm start mounts", async () => {
    const { start, run, as, home, project, mnt } = await ordinaryMachine();
    copyFileSync(`${PROJECT}package.json`, `${home}/package.json`);
    for (const name of ["src", "node_modules"]) symlinkSync(`${project}${name}`, `${home}/${name}`);
    const npm = start(as(["npm", "--no-update-notifier", "start"]));
    await npm.printed("To stop");
    expect((await run(as(["fusermount3", "-u", mnt]))).status).toBe(0);
    expect((await npm.exited).status).toBe(0);
  });
});
