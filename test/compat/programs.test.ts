// What real programs find on a mount of the drop-in.
import fs from "node:fs";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import Fuse from "../../src/compat/index.ts";
import { LISTS_AS_STAT } from "../filesystem/paths/listing.ts";
import { KEEPS_MODES } from "../filesystem/paths/modes.ts";
import { readWhileReplaced, versionOf } from "../filesystem/paths/replacing.ts";
import { needsPython, python } from "../support/clients.ts";
import { scratchDirectory } from "../support/mounts.ts";
import { describeWith, needs, testWith } from "../support/needs.ts";
import { shell } from "../support/processes.ts";
import { captureReports, DIRECTORY, drive, FILE, pathOnly } from "./programs.ts";

async function mounted(ops, options = {}, change = undefined) {
  const fuse = new Fuse(scratchDirectory(), ops, options);
  const original = fuse._fuseOptions.bind(fuse);
  if (change) fuse._fuseOptions = () => change(original());
  await promisify(fuse.mount).call(fuse);
  onTestFinished(() => promisify(fuse.unmount).call(fuse));
  return fuse.mnt;
}

const greeting = (stat) => ({
  getattr: (path, cb) => cb(0, path === "/" ? { mode: DIRECTORY } : { mode: FILE, ...stat }),
  read: (_path, _fd, buffer, length, at, cb) => cb(buffer.write("hello".slice(at, at + length))),
});

/** The usual first program, which passes each call on to a directory. It stores whatever xattrs it is given. */
function passingOn(source, shown = (stats) => stats) {
  const counting = (cb) => (error, count) => cb(error ? error.errno : count);
  return {
    getattr: (path, cb) => fs.lstat(source + path, (error, stats) => cb(error?.errno, stats && shown(stats))),
    readdir: (path, cb) => fs.readdir(source + path, cb),
    open: (path, flags, cb) => fs.open(source + path, flags, cb),
    create: (path, mode, cb) => fs.open(source + path, "w+", mode, cb),
    read: (_, fd, buffer, length, at, cb) => fs.read(fd, buffer, 0, length, at, counting(cb)),
    write: (_, fd, buffer, length, at, cb) => fs.write(fd, buffer, 0, length, at, counting(cb)),
    release: (_, fd, cb) => fs.close(fd, cb),
    chmod: (path, mode, cb) => fs.chmod(source + path, mode, cb),
    chown: (path, uid, gid, cb) => fs.chown(source + path, uid, gid, cb),
    utimens: (path, atime, mtime, cb) => fs.utimes(source + path, atime / 1000, mtime / 1000, cb),
    rename: (path, newPath, cb) => fs.rename(source + path, source + newPath, cb),
    unlink: (path, cb) => fs.unlink(source + path, cb),
    setxattr: (...args) => args.at(-1)(0),
  };
}

test("_fuseOptions spells the options as fuse-native does", () => {
  const text = (options) => new Fuse("mnt", {}, options)._fuseOptions();
  expect(text({ force: true, directIo: true })).toBe("");
  expect(text({ attrTimeout: "0", allowOther: true, umask: 0o22, fsname: "a,b" })).toBe(
    "-oallow_other,fsname=a\\,b,umask=22,attr_timeout=0",
  );
});

test("with hard_remove, no open file is renamed to keep it", async () => {
  const { ops, nodes } = pathOnly();
  const client = await drive(ops, { hardRemove: true });
  for (const name of ["/a", "/b", "/c"]) await client.open(name, "w");
  await client.unlink("/a");
  await client.rename("/b", "/c");
  expect([...nodes.keys()]).toEqual(["/", "/c"]);
});

describeWith(needsPython, "on a mount", () => {
  test("tar --sparse stores a file for which no blocks are given", async () => {
    expect(
      await shell('tar -C "$1" --sparse -c f | tar -xO', await mounted(greeting({ size: 5, mtime: 1, ctime: 1 }))),
    ).toBe("hello");
  });

  test.each([
    ["replaces", () => "-odirect_io", {}],
    ["adds to nothing", (text) => `${text},sync_read,direct_io`, {}],
    ["adds to", (text) => `${text},direct_io,big_writes`, { attrTimeout: "0" }],
  ])("a file of size 0 has content if _fuseOptions %s the text", async (_, change, options) => {
    expect(await shell('cat "$1/f"', await mounted(greeting({ size: 0 }), options, change))).toBe("hello");
  });

  testWith([needs.root()], "other options count too, beside the object's, and an unknown one is named", async () => {
    const mnt = await mounted(greeting({ ino: 77 }), { gid: 6 }, (text) => `${text},ro,noexec,uid=5,use_ino`);
    expect(await shell('stat -c "%u %g %i" "$1/f"; findmnt -no options "$1"', mnt)).toMatch(/^5 6 77\nro,.*noexec/);
    const reports = captureReports();
    await expect(mounted({}, {}, () => "-odirectio")).rejects.toThrow("fuse failed");
    expect(reports()).toContain("directio from _fuseOptions is unknown");
  });

  test.each([
    ["fs.Stats", undefined],
    ["plain stats", ({ mode, size, mtime }) => ({ mode, size, mtime })],
  ])("with %s, a replaced file reads as one version, and listings agree with stat", async (_, shown) => {
    const source = scratchDirectory();
    fs.mkdirSync(`${source}/d/e`, { recursive: true });
    fs.writeFileSync(`${source}/v`, versionOf(0));
    const mnt = await mounted(passingOn(source, shown));
    await python(mnt, LISTS_AS_STAT);
    await readWhileReplaced(mnt, source);
  });

  test("cp -p, mv and sed -i keep the mode", async () => {
    await shell(KEEPS_MODES, await mounted(passingOn(scratchDirectory())), scratchDirectory());
  });
});
