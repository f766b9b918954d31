import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { readdir, readFile, writeFile } from "node:fs/promises";
import { expect, test, vi } from "vitest";
import { memory, mount, unmount } from "../../src/index.ts";
import { holdOpen } from "../support/clients.ts";
import { mountForTest, mountsUnder, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { CLI, run, shell, succeed } from "../support/processes.ts";

const failure = (code, message) => ({ name: "MountError", code, message: expect.stringMatching(message) });
const mountAt = (path, options, filesystem = memory()) =>
  mount(filesystem, path, { unmountOnSignal: false, ...options });

describeWith([needs.mounts()], "unmounting", () => {
  test("plainly, any number of times at once, destroys once", async () => {
    const destroy = vi.fn();
    const mounted = await mountForTest({ ...memory(), destroy });
    await Promise.all([mounted.unmount(), mounted.unmount(), mounted.unmount({ lazy: true })]);
    expect(await mounted.closed).toBe("unmounted");
    expect(destroy).toHaveBeenCalledOnce();
    expect(mountsUnder(mounted.mountpoint)).toEqual([]);
  });

  test("several times at once leaves the mount underneath", async () => {
    const directory = scratchDirectory();
    await shell('mount -t tmpfs underneath "$1"', directory);
    for (let round = 0; round < 5; round++) {
      const mounted = await mountAt(directory);
      await Promise.all([true, true, true, false].map((lazy) => mounted.unmount({ lazy })));
      expect(mountsUnder(directory)).toMatchObject([{ source: "underneath" }]);
    }
  });

  test("a busy mount refuses, and goes on serving", async () => {
    const mounted = await mountForTest(memory());
    const holder = await holdOpen(mounted.mountpoint);
    await expect(mounted.unmount()).rejects.toMatchObject(failure("EBUSY", /busy.*lazy or force/));
    expect((await holder.finish()).stdout).toContain("kept");
  });

  test("lazily serves open files to their end", async () => {
    const mounted = await mountForTest(memory());
    const holder = await holdOpen(mounted.mountpoint);
    await mounted.unmount({ lazy: true });
    expect(mountsUnder(mounted.mountpoint)).toEqual([]);
    expect((await holder.finish()).stdout).toContain("kept");
    expect(await mounted.closed).toBe("unmounted");
  });

  test("by force fails open files", async () => {
    const mounted = await mountForTest(memory());
    const holder = await holdOpen(mounted.mountpoint);
    await mounted.unmount({ force: true });
    expect(mountsUnder(mounted.mountpoint)).toEqual([]);
    expect((await holder.finish()).status).toBe(1);
  });

  test("with a wrong option leaves the mount alone", async () => {
    const mounted = await mountForTest(memory());
    const { mountpoint } = mounted;
    await expect(unmount(mountpoint, { force: "no" })).rejects.toThrow("force must be true or false");
    await expect(mounted.unmount({ force: "no" })).rejects.toThrow("force must be true or false");
    await expect(unmount(mountpoint, { detach: true })).rejects.toMatchObject({ name: "OptionError" });
    expect(mountsUnder(mountpoint)).toHaveLength(1);
  });

  test("by a path with .. after a symlink finds the mount that the kernel would", async () => {
    const top = scratchDirectory();
    mkdirSync(`${top}/deep/inner`, { recursive: true });
    symlinkSync("deep/inner", `${top}/link`);
    await using _near = await mountAt(`${top}/mnt`, { mkdir: true });
    await using far = await mountAt(`${top}/link/../mnt`, { mkdir: true });
    expect(far.mountpoint).toBe(`${top}/deep/mnt`);
    await unmount(`${top}/link/../mnt`);
    expect(mountsUnder(top).map(({ target }) => target)).toEqual([`${top}/mnt`]);
  });

  test("from outside is noticed, and a successor is left alone", async () => {
    const first = await mountForTest(memory());
    await succeed("umount", [first.mountpoint]);
    expect(await first.closed).toBe("external");
    const second = await mountAt(first.mountpoint);
    await first.unmount({ force: true });
    expect(await readdir(second.mountpoint)).toEqual([]);
    expect(mountsUnder(second.mountpoint)).toHaveLength(1);
  });

  test("never removes a mount that covers ours", async () => {
    const mounted = await mountForTest(memory());
    await shell('mount -t tmpfs cover "$1"', mounted.mountpoint);
    await expect(mounted.unmount()).rejects.toMatchObject(failure("EBUSY", /another mount covers it/));
    await expect(unmount(mounted.mountpoint)).rejects.toMatchObject(failure("EINVAL", /tmpfs mount, not a FUSE/));
    await mounted.unmount({ force: true });
    expect(mountsUnder(mounted.mountpoint).map(({ source }) => source)).toContain("cover");
  });

  test("finds a mount made through a symlink, after its parent is renamed", async () => {
    const directory = scratchDirectory();
    mkdirSync(`${directory}/old/mnt`, { recursive: true });
    symlinkSync("old/mnt", `${directory}/link`);
    const mounted = await mountAt(`${directory}/link`);
    expect(mounted.mountpoint).toBe(`${directory}/old/mnt`);
    await shell('mv "$1/old" "$1/new"', directory);
    await mounted.unmount();
    expect(mountsUnder(directory)).toEqual([]);
  });

  test("one of two mounts leaves the other", async () => {
    const [first, second] = await Promise.all([mountForTest(memory()), mountForTest(memory())]);
    await writeFile(`${second.mountpoint}/f`, "two");
    expect(await readdir(first.mountpoint)).toEqual([]);
    await first.unmount();
    expect(await readFile(`${second.mountpoint}/f`, "utf8")).toBe("two");
  });
});

describeWith([needs.mounts()], "a failure to mount says what to do", () => {
  test("a missing mountpoint", async () => {
    const path = `${scratchDirectory()}/a b/c`;
    await expect(mountAt(path)).rejects.toMatchObject(failure("ENOENT", /mkdir -p '.*a b\/c'/));
    await mountAt(path, { mkdir: true });
    expect(mountsUnder(path)).toHaveLength(1);
  });

  test("a file", async () => {
    const path = `${scratchDirectory()}/file`;
    writeFileSync(path, "");
    await expect(mountAt(path)).rejects.toMatchObject(failure("ENOTDIR", /Choose a directory/));
  });

  test("a live mount, which clearDead never touches", async () => {
    const { mountpoint } = await mountForTest(memory());
    await expect(mountAt(mountpoint, { clearDead: true })).rejects.toMatchObject(failure("EBUSY", /fusewire unmount/));
  });

  test("two mounts racing for one directory", async () => {
    const directory = scratchDirectory();
    const results = await Promise.allSettled([mountAt(directory), mountAt(directory)]);
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual(["EBUSY", undefined]);
    expect(mountsUnder(directory)).toHaveLength(1);
  });

  test("a dead mount", async () => {
    const { child, exited, mountpoint } = await mountWithCli("memory");
    child.kill("SIGKILL");
    await exited;
    symlinkSync(mountpoint, `${mountpoint}.link`);
    const throughLink = await mountAt(`${mountpoint}.link`).catch((error) => error);
    await shell('rm "$1.link"', mountpoint);
    expect(throughLink).toMatchObject(failure("ENOTCONN", /dead mount.*clear_dead/));
    await expect(mountAt(`${mountpoint}/`)).rejects.toMatchObject(failure("ENOTCONN", /dead mount.*clear_dead/));
    await expect(mountAt(`${mountpoint}/in`)).rejects.toMatchObject(failure("ENOTCONN", /inside a dead/));
    await mountAt(mountpoint, { clearDead: true });
    expect(await readdir(mountpoint)).toEqual([]);
    expect(mountsUnder(mountpoint)).toHaveLength(1);
  });

  test("a failing init, which leaves no mount", async () => {
    const directory = scratchDirectory();
    const error = new Error("no database");
    await expect(mountAt(directory, {}, { init: () => Promise.reject(error) })).rejects.toBe(error);
    expect(mountsUnder(directory)).toEqual([]);
  });

  const UNPRIVILEGED = "setpriv --bounding-set=-all --inh-caps=-all";
  test.each([
    ["no device", "mount -t tmpfs none /dev; exec", /does not exist.*modprobe fuse/],
    [
      "a closed device",
      `mount -t tmpfs none /dev; install -m 0 /etc/passwd /dev/fuse; exec ${UNPRIVILEGED}`,
      /chmod 666/,
    ],
    [
      "no right to mount",
      `PATH=/nonexistent exec "$(command -v setpriv)" --bounding-set=-all --inh-caps=-all`,
      /unshare -Urm/,
    ],
  ])("%s", async (_, prepare, advice) => {
    const command = [process.execPath, ...CLI, "mount", "memory", scratchDirectory()];
    const { status, stderr } = await run("unshare", ["-m", "sh", "-ec", `${prepare} "$@"`, "sh", ...command]);
    expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(advice) });
  });
});
