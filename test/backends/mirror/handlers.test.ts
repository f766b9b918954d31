import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { describe, expect, onTestFinished, test } from "vitest";
import { HostFile } from "../../../src/backends/host/file.ts";
import { mirror } from "../../../src/backends/mirror/index.ts";
import { describeConformance } from "../../support/conformance.ts";
import { needs, testWith } from "../../support/needs.ts";
import { BUILD, PROJECT, succeed, TSX } from "../../support/processes.ts";
import { caller, descriptorsUnder, directories, unmounted } from "./support.ts";

const { O_RDWR, O_EXCL } = fs.constants;
const failure = (code) => expect.objectContaining({ code });
const inodeOf = (filesystem, path) =>
  path.split("/").reduce((parent, name) => filesystem.lookup({ parent, name, caller }).inode, 1);

let conformanceSource = "";
describeConformance(
  "conformance",
  () => {
    conformanceSource = directories().source;
    return mirror(conformanceSource);
  },
  { countOpen: () => descriptorsUnder(conformanceSource).length },
);

describe("starting and ending", () => {
  test("bad arguments are refused at once, by name", () => {
    const { source } = directories();
    fs.writeFileSync(join(source, "file"), "");
    expect(() => mirror(join(source, "none"))).toThrow(/none" does not exist/);
    expect(() => mirror(join(source, "file"))).toThrow(/file" is not a directory/);
    expect(() => mirror("")).toThrow(/takes a path/);
    expect(() => mirror(source, { lock: true })).toThrow(/Unknown mirror option "lock"/);
    expect(() => mirror(source, { locks: 1 })).toThrow(/true or false/);
    expect(descriptorsUnder(source)).toEqual([]);
  });

  test("importing loads no FFI", async () => {
    const program = `
      await import(process.argv[1]);
      const { cache } = (await import("node:module")).createRequire(process.argv[1]);
      console.log(Object.keys(cache).filter((path) => /koffi|ffi-rs/.test(path)).length);`;
    const args = [...TSX, "--input-type=module", "-e", program, `${PROJECT}src/backends/mirror/index.ts`];
    expect(await succeed(process.execPath, args)).toBe("0\n");
  });

  test("destroy closes open, unlinked and locked files", async () => {
    const { source } = directories();
    const filesystem = mirror(source, { locks: true });
    const { entry, handle } = filesystem.create({ parent: 1, name: "f", mode: 0o100644, flags: O_RDWR, caller });
    filesystem.setlk({ inode: entry.inode, handle, owner: 1n, type: "write", start: 0, end: 9, caller });
    filesystem.unlink({ parent: 1, name: "f", caller });
    filesystem.opendir({ inode: 1, flags: 0, caller });
    expect(descriptorsUnder(source)).toHaveLength(5);
    await filesystem.destroy();
    expect(descriptorsUnder(source)).toEqual([]);
    expect(() => filesystem.init({})).toThrow(/Call mirror\(\) again/);
  });

  test("a descriptor stays open under running calls, however many", async () => {
    const { source } = directories();
    const file = new HostFile(fs.openSync(join(source, "f"), "w"));
    const syncs = Array.from({ length: 600 }, () => file.sync({ dataOnly: true, caller }));
    const closed = file.close();
    expect(descriptorsUnder(source)).toHaveLength(1);
    expect(new Set(await Promise.all(syncs))).toEqual(new Set([0]));
    await closed;
    expect(descriptorsUnder(source)).toEqual([]);
  });

  test("a call on the pool reports its own errno", async () => {
    const file = new HostFile(fs.openSync(join(directories().source, "f"), "w"));
    await expect(file.allocate({ offset: 0, length: 0, caller })).rejects.toEqual(failure("EINVAL"));
    await file.close();
  });
});

describe("changes behind its back", () => {
  for (const [title, leaveBehind] of Object.entries({
    "moved outside": () => {},
    "swapped for a symlink to itself": (from, to) => fs.symlinkSync(to, from),
  })) {
    test(`a directory ${title} is not followed, even while open`, () => {
      const { source, outside } = directories();
      fs.mkdirSync(join(source, "a/b"), { recursive: true });
      fs.writeFileSync(join(source, "a/b/f"), "kept");
      const filesystem = unmounted(source);
      const [parent, inode] = [inodeOf(filesystem, "a/b"), inodeOf(filesystem, "a/b/f")];
      const { handle } = filesystem.opendir({ inode: parent, flags: 0, caller });
      fs.renameSync(join(source, "a"), join(outside, "a"));
      leaveBehind(join(source, "a"), join(outside, "a"));
      for (const attempt of [
        () => filesystem.lookup({ parent, name: "f", caller }),
        () => filesystem.readdir({ inode: parent, handle, caller }),
        () => filesystem.mkdir({ parent, name: "new", mode: 0o755, caller }),
        () => filesystem.unlink({ parent, name: "f", caller }),
        () => filesystem.rename({ parent, name: "f", newParent: 1, newName: "f", caller }),
        () => filesystem.open({ inode, flags: O_RDWR, caller }),
        () => filesystem.setattr({ inode, size: 0, caller }),
      ]) {
        expect(attempt).toThrow(failure("ESTALE"));
      }
      expect(fs.readdirSync(join(outside, "a/b"))).toEqual(["f"]);
    });
  }

  test("names that lead elsewhere are refused", () => {
    const filesystem = unmounted(directories().source);
    for (const name of ["..", "../outside", "/", "", "a\0b"]) {
      expect(() => filesystem.lookup({ parent: 1, name, caller })).toThrow(failure("EINVAL"));
    }
  });

  for (const [kind, replace] of Object.entries({
    "another file": (path) => fs.writeFileSync(path, "new"),
    "a symlink": (path) => fs.symlinkSync("../outside/f", path),
    "a FIFO": (path) => execFileSync("mkfifo", [path]),
  })) {
    test(`a file replaced by ${kind} is stale, though its number is reused`, async () => {
      const { source, outside } = directories();
      fs.writeFileSync(join(outside, "f"), "outside");
      const filesystem = unmounted(source);
      for (let round = 0; round < 20; round++) {
        const path = join(source, `${round}`);
        fs.writeFileSync(path, "old");
        // Within one tick of the kernel's clock the file's handle tells, and after it the birth time.
        if (round % 4 === 0) await sleep(12);
        const inode = inodeOf(filesystem, `${round}`);
        fs.unlinkSync(path);
        replace(path);
        const opener = { ...caller, pid: 1 };
        expect(() => filesystem.open({ inode, flags: 0, caller: opener })).toThrow(failure("ESTALE"));
        expect(inodeOf(filesystem, `${round}`)).not.toBe(inode);
      }
    });
  }

  test("create never opens what has taken the name", () => {
    const { source, outside } = directories();
    fs.symlinkSync(join(outside, "f"), join(source, "f"));
    const { create } = unmounted(source);
    const request = { parent: 1, name: "f", mode: 0o100644, caller };
    expect(() => create({ ...request, flags: O_RDWR })).toThrow(failure("ESTALE"));
    expect(() => create({ ...request, flags: O_RDWR | O_EXCL })).toThrow(failure("EEXIST"));
    expect(fs.readdirSync(outside)).toEqual([]);
  });

  test("a file is reached through any link that is left, and entries carry ino and birthtime", () => {
    const { source } = directories();
    fs.writeFileSync(join(source, "a"), "");
    fs.linkSync(join(source, "a"), join(source, "b"));
    const { ino, birthtimeNs } = fs.statSync(join(source, "a"), { bigint: true });
    const filesystem = unmounted(source);
    const entry = filesystem.lookup({ parent: 1, name: "a", caller });
    expect([BigInt(entry.ino), entry.birthtime]).toEqual([ino, birthtimeNs]);
    expect(inodeOf(filesystem, "b")).toBe(entry.inode);
    fs.unlinkSync(join(source, "b"));
    expect(filesystem.getattr({ inode: entry.inode, caller }).nlink).toBe(1);
  });
});

describe("the server's umask", () => {
  function strictUmask() {
    const before = process.umask(0o077);
    onTestFinished(() => void process.umask(before));
  }

  test("stays out of modes, also in a worker thread", async () => {
    const { source } = directories();
    strictUmask();
    const program = `
      const { source, library, caller } = require("node:worker_threads").workerData;
      import(library).then(({ mirror }) => {
        const filesystem = mirror(source);
        filesystem.create({ parent: 1, name: "file", mode: 0o100666, flags: 1, caller });
        filesystem.mkdir({ parent: 1, name: "directory", mode: 0o41777, caller });
        filesystem.mknod({ parent: 1, name: "fifo", mode: 0o10664, rdev: 0, caller });
        return filesystem.destroy();
      });`;
    const library = `${BUILD}/dist/src/index.js`;
    const workerData = { source, library, caller: { uid: caller.uid, gid: caller.gid } };
    await once(new Worker(program, { eval: true, workerData }), "exit");
    const modes = ["file", "directory", "fifo"].map((name) => fs.statSync(join(source, name)).mode);
    expect(modes).toEqual([0o100666, 0o41777, 0o10664]);
  });

  testWith([needs.tool("setfacl", "acl")], "is not mistaken for a default ACL", () => {
    const { source } = directories();
    execFileSync("setfacl", ["-d", "-m", "u::rwx,g::r,o::-", source]);
    const { entry } = unmounted(source).create({ parent: 1, name: "f", mode: 0o100666, flags: O_RDWR, caller });
    expect(entry.mode).toBe(0o100640);
  });
});
