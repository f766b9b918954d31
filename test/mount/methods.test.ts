import { closeSync, mkdirSync, openSync } from "node:fs";
import { open, readFile, stat, writeFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { memory, mount, OptionError } from "../../src/index.ts";
import { mountDetached } from "../../src/mount/fsmount.ts";
import { parseOptionLists } from "../../src/options/text.ts";
import { mount as mountCall } from "../../src/sys/mounts/mount.ts";
import { mountForTest, mountsUnder, mountWithCli, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { CLI, fusewire, run, start, succeed } from "../support/processes.ts";

const mountAt = (path, options, filesystem = memory()) =>
  mount(filesystem, path, { unmountOnSignal: false, ...options });
const lineOf = ({ mountpoint }) => mountsUnder(mountpoint)[0];
const flagsOf = (mounted) => `${lineOf(mounted).options} ${lineOf(mounted).superOptions}`;

async function mountedDescriptor(directory) {
  const fd = openSync("/dev/fuse", "r+");
  expect(await mountCall("given", directory, "fuse", 0, `fd=${fd},rootmode=40000,user_id=0,group_id=0`)).toBe(0);
  return fd;
}

describeWith([needs.mounts(), needs.tool("fusermount3", "fuse3")], "each method", () => {
  test.each(["syscall", "fsmount", "fusermount"])("%s serves, and keeps names and paths as text", async (method) => {
    const text = "-a,allow_other b\\,ro\\";
    const target = `${scratchDirectory()}/${text}`;
    mkdirSync(target);
    const mounted = await mountAt(target, { method, fsname: text, subtype: text });
    expect(lineOf(mounted)).toMatchObject({ target, source: text, fstype: `fuse.${text}` });
    expect(flagsOf(mounted)).toBe("rw,nosuid,nodev,relatime rw,user_id=0,group_id=0,default_permissions");
    await writeFile(`${target}/f`, method);
    expect(await readFile(`${target}/f`, "utf8")).toBe(method);
    await mounted.unmount();
    expect(mountsUnder(target)).toEqual([]);
  });

  test.each([
    ["fsmount", "ro,noexec,nosymfollow,sync,dirsync,nodiratime,lazytime,noatime,allow_other,max_read=64k"],
    ["fsmount", "dev,suid,strictatime,no_default_permissions"],
    ["fusermount", "ro,dev,suid,noexec,sync,dirsync,noatime,allow_other,max_read=64k"],
  ])("%s sets %s as mount(2) does", async (method, text) => {
    const options = parseOptionLists([text]).mount;
    expect(flagsOf(await mountForTest(memory(), { ...options, method }))).toBe(
      flagsOf(await mountForTest(memory(), options)),
    );
  });
});

describeWith([needs.mounts()], "the new mount API", () => {
  test("passes on the kernel's words", async () => {
    await expect(mountDetached(scratchDirectory(), { maxRead: Number.NaN })).rejects.toThrow(
      /the kernel says ".*max_read/,
    );
  });

  test("leaves nothing after a failing init, and lets only one of two mounts through", async () => {
    const directory = scratchDirectory();
    const options = { method: "fsmount" };
    await expect(mountAt(directory, options, { init: () => Promise.reject(new Error("no")) })).rejects.toThrow("no");
    const results = await Promise.allSettled([mountAt(directory, options), mountAt(directory, options)]);
    expect(results.map(({ reason }) => reason?.code).sort()).toEqual(["EBUSY", undefined]);
    expect(mountsUnder(directory)).toHaveLength(1);
  });

  testWith([needs.root()], "maps ids, which handlers see only when creating", async () => {
    const files = memory({ mode: 0o777 });
    const callers = {};
    const noting = (name) => (request) => {
      callers[name] = request.caller.uid;
      return files[name](request);
    };
    const filesystem = { ...files, mkdir: noting("mkdir"), lookup: noting("lookup") };
    const { mountpoint } = await mountForTest(filesystem, { idmap: "u:0:1000:10 g:0:2000:10", allowOther: true });
    expect(await stat(mountpoint)).toMatchObject({ uid: 1000, gid: 2000 });
    await succeed("mkdir", [`${mountpoint}/d`], { uid: 1005, gid: 2006 });
    expect(await stat(`${mountpoint}/d`)).toMatchObject({ uid: 1005, gid: 2006 });
    expect(callers).toEqual({ mkdir: 5, lookup: 0xffffffff });
  });

  testWith([needs.root()], "maps ids by a user namespace, and refuses what is none", async () => {
    const owner = start("unshare", ["--user", "--map-user=7", "--map-group=7", "sh", "-c", "echo in; read _"]);
    await owner.printed("in");
    const { mountpoint } = await mountForTest(memory({ uid: 7 }), { idmap: `/proc/${owner.child.pid}/ns/user` });
    expect((await stat(mountpoint)).uid).toBe(0);
    const directory = scratchDirectory();
    for (const idmap of ["/nonexistent", directory, "b:0:1:5 b:2:100:5"]) {
      await expect(mountAt(directory, { idmap })).rejects.toThrow(`Cannot map ids by ${idmap}`);
    }
    expect(mountsUnder(directory)).toEqual([]);
  });
});

describeWith([needs.mounts()], "a descriptor that is mounted already", () => {
  test("is served with its directory, and unmounted", async () => {
    const directory = scratchDirectory();
    const mounted = await mountAt(directory, { fd: await mountedDescriptor(directory) });
    await writeFile(`${directory}/f`, "");
    await mounted.unmount();
    expect(mountsUnder(directory)).toEqual([]);
  });

  test.each(["suid", "dev", "exec"])("is refused if it lacks an explicit no%s", async (name) => {
    const directory = scratchDirectory();
    const fd = await mountedDescriptor(directory);
    await expect(mountAt(directory, { fd, [name]: false })).rejects.toThrow(`pass no${name}`);
    closeSync(fd);
  });

  test("is served as /dev/fd/N, by a daemon too", async () => {
    const directory = scratchDirectory();
    const fd = await mountedDescriptor(directory);
    const stdio = ["pipe", "pipe", "pipe", "ignore", fd];
    const result = await run(process.execPath, [...CLI, "mount", "hello", "/dev/fd/4", "--daemon"], { stdio });
    closeSync(fd);
    expect(result).toMatchObject({ status: 0, stderr: "", stdout: expect.stringContaining("unmount its directory") });
    expect(await readFile(`${directory}/hello`, "utf8")).toMatch(/^Hello/);
  });

  test("can only be closed, if its directory is unknown", async () => {
    const fd = await mountedDescriptor(scratchDirectory());
    const mounted = await mountAt(`/dev/fd/${fd}`);
    await expect(mounted.unmount({ lazy: true })).rejects.toThrow(/only whoever mounted/);
    await mounted.unmount();
    expect(await mounted.closed).toBe("unmounted");
  });

  test.each([
    ["/dev/fuse", "it is not mounted"],
    ["/dev/null", "it is not /dev/fuse"],
  ])("is refused if it is a fresh %s", async (path, cause) => {
    const fd = openSync(path, "r+");
    await expect(mountAt(`/dev/fd/${fd}`)).rejects.toThrow(cause);
    closeSync(fd);
  });
});

describeWith([needs.mounts()], "changing a mount", () => {
  test("read-only and back keeps the other flags and the data", async () => {
    const mounted = await mountForTest(memory(), {
      exec: false,
      atime: "strictatime",
      sync: true,
      writebackCache: true,
    });
    const before = flagsOf(mounted);
    const path = `${mounted.mountpoint}/f`;
    const file = await open(path, "w");
    await file.write("kept");
    await expect(mounted.remount({ readOnly: true })).rejects.toMatchObject({ code: "EBUSY" });
    await file.close();
    await mounted.remount({ readOnly: true });
    expect(flagsOf(mounted)).toBe(before.replaceAll("rw,", "ro,"));
    await expect(writeFile(path, "")).rejects.toMatchObject({ code: "EROFS" });
    expect(await fusewire(["remount", mounted.mountpoint, "-o", "rw"])).toMatchObject({ status: 0, stderr: "" });
    expect(flagsOf(mounted)).toBe(before);
    expect(await readFile(path, "utf8")).toBe("kept");
    await expect(mounted.remount({ readonly: true })).rejects.toBeInstanceOf(OptionError);
    await mounted.unmount();
    await expect(mounted.remount({ readOnly: true })).rejects.toThrow("no longer mounted");
  });

  test.each([
    ["rshared", /^shared:\d+$/],
    ["private", /^$/],
    ["unbindable", /^unbindable$/],
    ["rslave", /^master:\d+$/],
  ])("-o %s sets the propagation", async (text, tags) => {
    const [parent, peer] = [scratchDirectory(), scratchDirectory()];
    await succeed("mount", ["-t", "tmpfs", "--make-shared", "parent", parent]);
    await succeed("mount", ["--bind", parent, peer]);
    const mounted = await mountAt(`${parent}/mnt`, { mkdir: true, ...parseOptionLists([text]).mount });
    expect(lineOf(mounted).tags.join()).toMatch(tags);
    await mounted.unmount();
  });

  test("auto_unmount removes the mount of a killed server", async () => {
    const { child, mountpoint } = await mountWithCli("memory", ["-o", "auto_unmount,method=fsmount"]);
    child.kill("SIGKILL");
    await expect.poll(() => mountsUnder(mountpoint), { timeout: 10_000 }).toEqual([]);
  });
});

test.each([
  [{ idmap: "u:0:1:1" }, /both uids and gids/],
  [{ idmap: "b:0:1:1", method: "fusermount" }, /needs the method fsmount/],
  [{ idmap: "b:0:1:1", defaultPermissions: false }, /needs default permissions/],
  [{ fd: 3, method: "syscall" }, /already mounted/],
])("mount refuses %o", async (options, message) => {
  await expect(mountAt("/nonexistent", options)).rejects.toThrow(message);
});
