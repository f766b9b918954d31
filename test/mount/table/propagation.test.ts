// The scenarios of mount_namespaces(7).
import { expect, test } from "vitest";
import { mountTable } from "../../../src/mount/table/index.ts";
import { scratchDirectory } from "../../support/mounts.ts";
import { ownNamespace } from "../../support/namespaces.ts";
import { describeWith, needs, testWith } from "../../support/needs.ts";
import { CLI, start, succeed } from "../../support/processes.ts";

/** The mounts below a directory, by their path from there, on which both sources must agree. */
async function below(namespace, directory) {
  const table = await namespace.mountTable({ from: "mountinfo" });
  expect(await namespace.mountTable()).toEqual(table);
  expect(mountTable({ pid: namespace.pid })).toEqual(table);
  const inside = table.filter(({ target }) => target.startsWith(`${directory}/`));
  return Object.fromEntries(inside.map((mount) => [mount.target.slice(directory.length + 1), mount]));
}

describeWith([needs.privateNamespace()], "propagation", () => {
  test("a mount spreads between peers, and not from a private mount", async () => {
    const [top, first] = [scratchDirectory(), await ownNamespace()];
    for (const [name, type] of Object.entries({ S: "shared", P: "private" })) {
      await first.tmpfs(`${top}/${name}`);
      await first.setPropagation(`${top}/${name}`, type);
    }
    const second = await first.copy("unchanged");
    await second.tmpfs(`${top}/S/a`);
    await second.tmpfs(`${top}/P/b`);
    const [one, two] = [await below(first, top), await below(second, top)];
    expect(Object.keys(one).sort()).toEqual(["P", "S", "S/a"]);
    expect(one.S).toMatchObject({ propagation: "shared", peerGroup: two.S.peerGroup });
    expect(one["S/a"]).toMatchObject({ propagation: "shared", peerGroup: two["S/a"].peerGroup, parentId: one.S.id });
    expect(one["S/a"].peerGroup).not.toBe(one.S.peerGroup);
    expect([two.P.propagation, two["P/b"].propagation]).toEqual(["private", "private"]);
  });

  test("a slave receives mounts and sends none", async () => {
    const [top, first] = [scratchDirectory(), await ownNamespace()];
    await first.tmpfs(`${top}/Y`);
    await first.setPropagation(`${top}/Y`, "shared");
    const second = await first.copy("unchanged");
    await second.setPropagation(`${top}/Y`, "slave");
    await second.tmpfs(`${top}/Y/b`);
    await first.tmpfs(`${top}/Y/c`);
    const [one, two] = [await below(first, top), await below(second, top)];
    expect(Object.keys(one)).toEqual(["Y", "Y/c"]);
    expect(two.Y).toMatchObject({ propagation: "private,slave", master: one.Y.peerGroup });
    expect(two["Y/b"].propagation).toBe("private");
    expect(two["Y/c"]).toMatchObject({ propagation: "private,slave", master: one["Y/c"].peerGroup });
  });

  test("recursive binds multiply, unless they are unbindable", async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    for (const type of ["private", "unbindable"]) {
      const root = `${top}/${type}`;
      for (const path of ["", "/X", "/Y"]) await namespace.tmpfs(root + path);
      for (const home of ["a", "b", "c"].map((user) => `${root}/home/${user}`)) {
        await namespace.mkdir(home);
        await namespace.bindMount(root, home, { recursive: true });
        await namespace.setPropagation(home, type);
      }
    }
    const mounts = await below(namespace, top);
    const count = (type) => Object.keys(mounts).filter((path) => path.startsWith(type)).length;
    expect([count("private"), count("unbindable")]).toEqual([24, 12]);
    expect(mounts["unbindable/home/a"].propagation).toBe("private,unbindable");
    await expect(namespace.bindMount(`${top}/unbindable/home/a`, top)).rejects.toMatchObject({
      code: "EINVAL",
      message: expect.stringContaining("home/a is unbindable"),
    });

    await namespace.setPropagation(`${top}/private`, "shared", { recursive: true });
    const shared = Object.values(await below(namespace, top)).filter(({ propagation }) => propagation === "shared");
    expect(shared).toHaveLength(24);
  });

  test("propagate_from names the nearest group in sight of a changed root", async () => {
    const [top, namespace] = [scratchDirectory(), await ownNamespace()];
    const [root, middle, inner] = [`${top}/mnt`, `${top}/etc`, `${top}/mnt/tmp/etc`];
    await namespace.tmpfs(root);
    for (const path of [`${root}/etc`, `${root}/proc`, middle, inner]) await namespace.mkdir(path);
    await namespace.bindMount("/proc", `${root}/proc`, { recursive: true });
    await namespace.setPropagation(root, "shared");
    await namespace.bindMount(`${root}/etc`, middle);
    await namespace.setPropagation(middle, "slave");
    await namespace.setPropagation(middle, "shared");
    await namespace.bindMount(middle, inner);
    await namespace.setPropagation(inner, "slave");
    const { mnt, etc, "mnt/tmp/etc": slave } = await below(namespace, top);
    expect(etc).toMatchObject({ propagation: "shared,slave", master: mnt.peerGroup, root: "/etc" });
    expect(slave.master).toBe(etc.peerGroup);
    expect(slave.propagateFrom).toBeUndefined();

    // Where the master is in another namespace, it is out of sight too.
    const other = await namespace.copy("unchanged");
    await other.setPropagation(middle, "private");
    expect((await below(other, top))["mnt/tmp/etc"].propagateFrom).toBe(mnt.peerGroup);

    expect(await namespace.chroot(root)).toBe(0);
    expect((await below(namespace, ""))["tmp/etc"]).toMatchObject({
      master: etc.peerGroup,
      propagateFrom: mnt.peerGroup,
    });
  });
});

testWith([needs.mounts()], "a FUSE mount is served in a peer namespace and absent from a private one", async () => {
  const [top, first] = [scratchDirectory(), await ownNamespace()];
  await first.tmpfs(top);
  await first.mkdir(`${top}/fuse`);
  await first.setPropagation(top, "shared");
  const [peer, apart] = [await first.copy("unchanged"), await first.copy("private")];
  const inside = ({ enter }, ...words) => [enter[0], [...enter.slice(1), ...words]];
  await start(...inside(first, process.execPath, ...CLI, "mount", "hello", `${top}/fuse`)).printed("Mounted");
  expect(await succeed(...inside(peer, "cat", `${top}/fuse/hello`))).toContain("Hello");
  expect((await below(peer, top)).fuse).toMatchObject({ fstype: "fuse.fusewire", source: "hello" });
  expect(await succeed(...inside(apart, "ls", `${top}/fuse`))).toBe("");
  expect(await below(apart, top)).toEqual({});
});
