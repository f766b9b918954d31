import { closeSync, openSync, statSync } from "node:fs";
import { release } from "node:os";
import { expect, test } from "vitest";
import { jsonOf } from "../../../src/cli/mounts/format.ts";
import { bindMount, mountNamespaces, mountTable, remount, setPropagation } from "../../../src/mount/table/index.ts";
import { MountFlag } from "../../../src/sys/mounts/mount.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { ownNamespace } from "../../support/namespaces.ts";
import { describeWith, LONG, needs, testWith } from "../../support/needs.ts";
import { start, succeed } from "../../support/processes.ts";

const [major, minor] = release().split(".").map(Number);
const needsStatmount = major * 100 + minor >= 613 ? undefined : "statmount needs Linux 6.13";
const COLUMNS = "id,parent,maj:min,fsroot,target,source,fstype,options,vfs-options,fs-options,opt-fields,propagation";
const byId = (a, b) => a.id - b.id;

describeWith([needs.privateNamespace(), needsStatmount, needs.tool("findmnt", "util-linux")], "sources", () => {
  async function agreedTable(namespace, skipInFindmnt = () => false) {
    const table = await namespace.mountTable({ from: "statmount" });
    expect(await namespace.mountTable({ from: "mountinfo" })).toEqual(table);
    for (const from of ["statmount", "mountinfo"]) expect(mountTable({ pid: namespace.pid, from })).toEqual(table);
    const printed = await succeed("findmnt", ["--json", "--list", `--task=${namespace.pid}`, `--output=${COLUMNS}`]);
    const theirs = JSON.parse(printed).filesystems.filter((row) => !skipInFindmnt(row));
    const ours = table.map((mount) => jsonOf(mount)).filter((row) => !skipInFindmnt(row));
    expect(ours.sort(byId)).toMatchObject(theirs.sort(byId));
    return table;
  }

  test("agree with each other and with findmnt on odd paths and on every option", async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    await namespace.tmpfs(top);
    const long = Array(15).fill("x".repeat(250)).join("/");
    const names = ["a b", "tab\t", "new\nline", "back\\040slash", "#,\"'", "é☃", " - ", "bytes\udcff", long];
    for (const name of names) {
      await namespace.tmpfs(`${top}/${name}`, name);
      await namespace.mkdir(`${top}/${name}/${name.slice(0, 20)}`);
      await namespace.mkdir(`${top}/bound/${names.indexOf(name)}`);
      await namespace.bindMount(`${top}/${name}/${name.slice(0, 20)}`, `${top}/bound/${names.indexOf(name)}`);
    }
    const flags = "RDONLY NOSUID NODEV NOEXEC SYNCHRONOUS DIRSYNC NOSYMFOLLOW NOATIME NODIRATIME STRICTATIME LAZYTIME";
    for (const flag of flags.split(" ")) await namespace.tmpfs(`${top}/${flag}`, "flags", MountFlag[flag]);
    await namespace.setPropagation(`${top}/NODEV`, "shared");
    await namespace.setPropagation(`${top}/NOEXEC`, "unbindable");
    await namespace.bindMount(`${top}/NODEV`, `${top}/NOSUID`);
    await namespace.setPropagation(`${top}/NOSUID`, "slave");
    // findmnt's JSON cannot hold a byte that is not UTF-8.
    const table = await agreedTable(namespace, ({ source }) => source?.startsWith("bytes"));
    for (const name of names) {
      expect(table).toContainEqual(expect.objectContaining({ target: `${top}/${name}`, source: name }));
      expect(table).toContainEqual(expect.objectContaining({ root: `/${name.slice(0, 20)}`, source: name }));
    }
  });

  test("agree on 5,000 mounts", LONG, async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    await namespace.tmpfs(top);
    await namespace.tmpfs(`${top}/source`, "many");
    await namespace.bindMany(`${top}/source`, 4999);
    expect((await agreedTable(namespace)).filter(({ source }) => source === "many")).toHaveLength(5000);
  });
});

testWith([needs.privateNamespace()], "lists namespaces with their processes", async () => {
  const { pid } = await ownNamespace();
  const namespace = mountNamespaces().find(({ pids }) => pids.includes(pid));
  expect(namespace.inode).toBe(statSync(`/proc/${pid}/ns/mnt`).ino);
  expect(namespace.pids).not.toContain(process.pid);
  expect(mountTable({ namespace })).toEqual(mountTable({ pid, from: "mountinfo" }));
});

testWith(
  [needs.privateNamespace(), needs.root(), needsStatmount],
  "finds namespaces without a process, older and newer",
  async () => {
    async function abandoned() {
      const holder = start("unshare", ["--mount", "sh", "-c", "echo in; exec cat"]);
      await holder.printed("in");
      const fd = openSync(`/proc/${holder.child.pid}/ns/mnt`, "r");
      holder.child.stdin.end();
      await holder.exited;
      return { fd, inode: statSync(`/proc/self/fd/${fd}`).ino };
    }
    const [older, middle, newer] = [await abandoned(), await ownNamespace(), await abandoned()];
    try {
      const found = await middle.mountNamespaces();
      for (const { inode } of [older, newer]) expect(found).toContainEqual({ inode, id: expect.any(String), pids: [] });
      const namespace = mountNamespaces().find(({ inode }) => inode === newer.inode);
      expect(mountTable({ namespace }).map(({ target }) => target)).toContain("/proc");
      expect(() => mountTable({ namespace, from: "mountinfo" })).toThrow("no process to ask");
    } finally {
      for (const { fd } of [older, newer]) closeSync(fd);
    }
  },
);

describeWith([needs.privateNamespace()], "operations", () => {
  test("a remount changes what it is given, for the mount or for its filesystem", async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    const [one, two] = [`${top}/one`, `${top}/two`];
    await namespace.tmpfs(one, "tmpfs", MountFlag.NOSUID | MountFlag.STRICTATIME | MountFlag.SYNCHRONOUS);
    await namespace.mkdir(two);
    await namespace.bindMount(one, two);
    const at = async (path) => (await namespace.mountTable()).find(({ target }) => target === path);
    await namespace.remount(two, { readOnly: true, exec: false });
    expect([(await at(one)).options, (await at(two)).options]).toEqual(["rw,nosuid", "ro,nosuid,noexec"]);
    await expect(namespace.write(`${two}/file`)).rejects.toMatchObject({ code: "EROFS" });
    await namespace.remount(two, { readOnly: true, filesystem: true, atime: "noatime" });
    expect(await at(two)).toMatchObject({
      options: "ro,nosuid,noexec,noatime",
      superOptions: expect.stringMatching(/^ro,sync/),
    });
    await expect(namespace.write(`${one}/file`)).rejects.toMatchObject({ code: "EROFS" });
    await expect(namespace.remount(two, { readOnly: false })).rejects.toThrow("itself is read-only");
    await namespace.remount(two, { readOnly: false, filesystem: true });
    await namespace.holdForWriting(`${two}/file`);
    await expect(namespace.remount(two, { readOnly: true })).rejects.toThrow("open for writing");
  });

  test("a move takes the mounts below along, and each refusal names its cause", async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    for (const path of ["", "/a", "/a/below", "/lone", "/shared", "/shared/on"]) await namespace.tmpfs(top + path);
    for (const path of ["/b", "/plain"]) await namespace.mkdir(top + path);
    await namespace.write(`${top}/file`);
    await namespace.moveMount(`${top}/a`, `${top}/b`);
    const targets = (await namespace.mountTable()).map(({ target }) => target);
    expect(targets).toContain(`${top}/b/below`);
    expect(targets).not.toContain(`${top}/a`);

    await namespace.setPropagation(`${top}/shared`, "shared");
    await namespace.setPropagation(`${top}/lone`, "unbindable");
    const refusals = [
      ["bindMount", "/missing", "/plain", "/missing does not exist"],
      ["bindMount", "/plain", "/missing", "/missing does not exist"],
      ["bindMount", "/file", "/plain", "/plain is a directory, and"],
      ["moveMount", "/plain", "/a", "/plain is not a mountpoint"],
      ["moveMount", "/b", "/file", "/file is not."],
      ["moveMount", "/b", "/b/below", "into itself"],
      ["moveMount", "/shared/on", "/a", "it is on the shared mount"],
      ["moveMount", "/lone", "/shared", "an unbindable mount"],
    ];
    for (const [call, source, target, cause] of refusals) {
      await expect(namespace[call](top + source, top + target)).rejects.toThrow(cause);
    }
    await expect(namespace.setPropagation(`${top}/plain`, "shared")).rejects.toThrow("not a mountpoint");
    await expect(namespace.remount(`${top}/plain`, {})).rejects.toThrow("not a mountpoint");
  });
});

test("wrong arguments are refused", async () => {
  const missing = `${scratchDirectory()}/missing`;
  expect(() => mountTable({ pid: "../1" })).toThrow("pid must be an integer");
  expect(() => mountTable({ pid: 0 })).toThrow("pid must be an integer from 1");
  expect(() => mountTable({ pid: 2 ** 30 })).toThrow("does not exist");
  expect(() => mountTable({ from: "fstab" })).toThrow("one of statmount, mountinfo");
  expect(() => mountTable({ namespace: null })).toThrow("one of mountNamespaces()");
  expect(() => mountTable({ pid: 1, namespace: { pids: [] } })).toThrow("not both");
  await expect(bindMount("", missing)).rejects.toThrow("takes a path");
  await expect(bindMount(missing, missing, { readOnly: true })).rejects.toThrow('Unknown bindMount option "readOnly"');
  await expect(setPropagation(missing, "rshared")).rejects.toThrow("shared, slave, private or unbindable");
  await expect(remount(missing, { atime: "never" })).rejects.toThrow("one of relatime, noatime, strictatime");
});
