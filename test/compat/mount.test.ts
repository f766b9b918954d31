import { open, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, onTestFinished, test, vi } from "vitest";
import Fuse from "../../src/compat/index.ts";
import { mountsUnder, scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs } from "../support/needs.ts";
import { BUILD, PROJECT, shell, start, succeed } from "../support/processes.ts";
import { captureReports, pathOnly, recording } from "./programs.ts";

const mount = (fuse) => promisify(fuse.mount).call(fuse);
const unmount = (fuse) => promisify(fuse.unmount).call(fuse);
const MODULE = `${PROJECT}src/compat/index.ts`;

async function mounted(ops = {}, options = {}, directory = scratchDirectory()) {
  const fuse = new Fuse(directory, ops, options);
  await mount(fuse);
  onTestFinished(() => unmount(fuse));
  return fuse;
}

test("the statics", async () => {
  expect([Fuse.EPERM, Fuse.EWOULDBLOCK, Fuse.EMEDIUMTYPE]).toEqual([-1, -11, -124]);
  expect(Object.keys(Fuse)).toContain("ENOENT");
  const fuse = new Fuse("mnt");
  expect([fuse.errno("enoent"), fuse.errno("unmount"), fuse.errno()]).toEqual([-2, -1, -1]);
  expect(fuse).toMatchObject({ mnt: join(process.cwd(), "mnt"), timeout: 15_000, opened: false });
  expect(await promisify(Fuse.isConfigured)()).toBe(true);
});

test("the class is the default export, and what Node gives to require", async () => {
  expect((await import(MODULE))["module.exports"]).toBe(Fuse);
});

describeWith([needs.mounts()], "mounting", () => {
  test("calls queue, an unmount waits for the mount and for activity, and the end is final", async () => {
    const fuse = new Fuse(scratchDirectory(), {});
    expect(fuse.active()).toBe(true);
    const [first, second, unmounted] = [mount(fuse), mount(fuse), unmount(fuse)];
    expect(fuse.opening).toBe(true);
    await Promise.all([first, second]);
    expect(fuse.active()).toBe(false);
    expect(mountsUnder(fuse.mnt)).toHaveLength(1);
    fuse.inactive();
    await unmounted;
    expect(mountsUnder(fuse.mnt)).toEqual([]);
    await expect(mount(fuse)).rejects.toThrow("Resource is closed");
    await unmount(fuse);
  });

  test("fails with fuse-native's messages, and can be tried again", async () => {
    const directory = scratchDirectory();
    const fuse = new Fuse(join(directory, "a/b"), {});
    await expect(mount(fuse)).rejects.toThrow(/^Mountpoint does not exist$/);
    await writeFile(join(directory, "file"), "");
    await expect(mount(new Fuse(join(directory, "file")))).rejects.toThrow(/^Mountpoint is not a directory$/);
    const other = await mounted({}, { mkdir: true }, fuse.mnt);
    await expect(mount(new Fuse(fuse.mnt, {}, { force: true }))).rejects.toThrow(/^Mountpoint in use$/);
    await promisify(Fuse.unmount)(other.mnt);
    await mount(fuse);
    await unmount(fuse);
    await expect(promisify(Fuse.unmount)(fuse.mnt)).rejects.toThrow("Nothing is mounted");
  });

  test.each([{ modules: "iconv" }, { uid: -1 }, { attrTimeout: "soon" }])("%o gives 'fuse failed'", async (options) => {
    const reports = captureReports();
    await expect(mount(new Fuse(scratchDirectory(), {}, options))).rejects.toMatchObject({ code: "fuse failed" });
    expect(reports()).toContain(Object.keys(options)[0]);
  });

  test("force clears the mount of a killed server", async () => {
    const directory = scratchDirectory();
    const script = `const { default: Fuse } = await import(process.argv[1]);
      new Fuse(process.argv[2], {}).mount(() => process.kill(process.pid, "SIGKILL"));`;
    await start(process.execPath, ["--input-type=module", "-e", script, `${BUILD}/dist/src/compat/index.js`, directory])
      .exited;
    await expect(mount(new Fuse(directory))).rejects.toMatchObject({ code: "ENOTCONN" });
    await mounted({}, { force: true }, directory);
    expect((await stat(directory)).size).toBe(4096);
  });

  test("the mount callback does not wait for init, but requests do", async () => {
    const init = vi.fn();
    const { ops } = recording([]);
    vi.spyOn(ops, "getattr");
    const fuse = await mounted({ ...ops, init });
    const found = stat(fuse.mnt);
    await succeed("true", []);
    expect(ops.getattr).not.toHaveBeenCalled();
    init.mock.calls[0][0](Fuse.EIO);
    expect((await found).isDirectory()).toBe(true);
  });

  test("a busy mount is unmounted, and its open files go on working", async () => {
    const fuse = await mounted(pathOnly().ops);
    const file = await open(join(fuse.mnt, "f"), "w+");
    await unmount(fuse);
    expect(mountsUnder(fuse.mnt)).toEqual([]);
    expect((await file.write("abc")).bytesWritten).toBe(3);
    await file.close();
  });

  test("the kernel checks permissions only when asked, and names stay text", async () => {
    const line = async (options) => {
      const { mnt } = await mounted({}, options);
      return (await readFile("/proc/self/mounts", "utf8")).split("\n").find((text) => text.includes(mnt));
    };
    expect(await line({ unknown: 1 })).not.toMatch(/default_permissions|allow_other/);
    expect(await line({ defaultPermissions: true, fsname: "a,ro" })).toMatch(/^a,ro .* rw,.*default_permissions/);
  });

  test("a shell keeps using a file that it has removed", async () => {
    const { ops, nodes } = pathOnly(setImmediate);
    const { mnt } = await mounted(ops);
    const script =
      'cd "$1"; mkdir d; echo long > d/f; echo a > d/f; exec 3<d/f 4>>d/f; rm -r d; echo b >&4; ls -A; cat <&3';
    expect(await shell(script, mnt)).toBe("a\nb\n");
    await expect.poll(() => [...nodes.keys()]).toEqual(["/"]);
  });

  test("touch sets one time, and truncation none", async () => {
    const { ops, calls } = recording(["utimens", "truncate"], { atime: 1000, mtime: 2000 });
    await shell('touch -m -d @5 "$1"; touch -a -d @6 "$1"; : > "$1"', join((await mounted(ops)).mnt, "f"));
    expect(calls).toEqual([
      ["utimens", "/f", 1000, 5000],
      ["utimens", "/f", 6000, 2000],
      ["truncate", "/f", 0],
    ]);
  });

  test.each([
    [{}, "abc"],
    [{ kernelCache: true }, "aaa"],
    [{ autoCache: true }, "aac"],
  ])("with %o, three opens read %s", async (options, expected) => {
    const attributes = { size: 1, mtime: 1000 };
    let content = "a";
    const read = (_path, _fd, buffer, _length, _at, cb) => cb(buffer.write(content));
    const { mnt } = await mounted(
      { ...recording([], attributes).ops, read },
      { ...options, attrTimeout: 60, entryTimeout: 60 },
    );
    const cat = () => succeed("cat", [join(mnt, "f")]);
    let seen = await cat();
    content = "b";
    seen += await cat();
    content = "c";
    if (options.autoCache) attributes.mtime++;
    expect(seen + (await cat())).toBe(expected);
  });

  test("cache timeouts of 0 are honoured", async () => {
    const attributes = { size: 1 };
    const { mnt } = await mounted(recording([], attributes).ops, { attrTimeout: 0, entryTimeout: 0 });
    await stat(join(mnt, "f"));
    attributes.size = 2;
    expect((await stat(join(mnt, "f"))).size).toBe(2);
  });
});
