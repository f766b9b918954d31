// Checks that any filesystem can take, on whatever it holds.

import { quote } from "../../../protocol/names.ts";
import { typeOf } from "../../filesystem/attributes.ts";
import { childPath } from "../../filesystem/paths/node.ts";
import { unless } from "../errors.ts";
import { type Check, Mismatch, NotApplicable, octal, type Trial } from "./trial.ts";

/** Reads the file that was opened last, with no regard for its size. */
async function rawRead(t: Trial, offset: number): Promise<number> {
  const { fh, nodeid } = t.lastOpened();
  return (await t.kernel.send({ operation: "READ", nodeid, body: { fh, offset, size: 4096 } }, {})).data.length;
}

export const readingChecks: Check[] = [
  {
    name: "the root is a directory",
    fix: "getattr of the root must return a mode such as FileType.directory | 0o755",
    async run(t) {
      t.equal("whether the root is a directory", (await t.client.stat("/")).isDirectory(), true);
    },
  },
  {
    name: "a missing name gives ENOENT",
    fix: "return undefined for a name that is not there; keep names in a Map, since a plain object inherits some",
    async run(t) {
      for (const { path } of await t.directories()) {
        const listed = await t.client.readdir(path);
        for (const name of ["check-missing", "constructor", "__proto__"]) {
          if (!listed.includes(name)) await t.isGone(childPath(path, name));
        }
      }
    },
  },
  {
    name: "listings agree with lookups",
    fix: "readdir must give each name once, and only names that lookup finds, with the same type",
    async run(t) {
      const found = await t.survey();
      if (found.length === 1) throw new NotApplicable("the filesystem is empty, and nothing can be made");
      for (const { path } of found.filter(({ stats }) => stats.isDirectory())) {
        const plain = await t.client.readdir(path, { withFileTypes: true, plus: false });
        const names = plain.map(({ name }) => name);
        t.equal(`the names in ${quote(path)}`, names.toSorted(), [...new Set(names)].sort());
        await t.lists(path, names);
        const described = await t.client.readdir(path, { withFileTypes: true });
        for (const { name, mode } of [...plain.slice(0, 200), ...described.slice(0, 200)]) {
          const actual = typeOf((await t.client.lstat(childPath(path, name))).mode);
          if (mode !== 0) t.equal(`the listed type of ${quote(childPath(path, name))}`, octal(mode), octal(actual));
        }
      }
    },
  },
  {
    name: "each file has one inode of its own",
    fix: "give a name the same inode until it is forgotten, and never give two files the same one",
    async run(t) {
      const owners = new Map<bigint, string>();
      for (const { path, stats } of await t.some("name", ({ path }) => path !== "/")) {
        t.equal(`the inode number of ${quote(path)}, asked again`, (await t.client.lstat(path)).ino, stats.ino);
        const other = owners.get(stats.ino);
        if (other !== undefined && (stats.nlink < 2 || stats.isDirectory())) {
          throw new Mismatch(`${quote(path)} and ${quote(other)}`, "two inode numbers", `both have ${stats.ino}`);
        }
        owners.set(stats.ino, path);
      }
    },
  },
  {
    name: "a file's size is the length of its content",
    fix: "report the size in bytes, or open the file with directIo if it is not known; read gives nothing at the end",
    async run(t) {
      for (const { path } of await t.files()) {
        const file = await t.client.open(path);
        const { length } = await file.readFile();
        if (!file.directIo) {
          const { size } = await file.stat();
          t.equal(`the bytes read from ${quote(path)}`, length, size);
          t.equal(`the bytes of ${quote(path)} past its size of ${size}`, await rawRead(t, size), 0);
        }
        await file.close();
      }
    },
  },
  {
    name: "reads honour their offset and size",
    fix: "read must return the bytes from offset to offset + size, or to the end of the file",
    async run(t) {
      let compared = 0;
      for (const { path } of await t.files()) {
        const file = await t.client.open(path);
        const whole = await file.readFile();
        for (const at of [1, whole.length >> 1, whole.length - 1].filter((at) => at > 0 && at < whole.length)) {
          const read = await unless(file.read(Buffer.alloc(7), 0, 7, at), "ESPIPE");
          if (!read) break;
          const part = read.buffer.subarray(0, read.bytesRead);
          t.equalBytes(`a read of ${quote(path)} at ${at}`, part, whole.subarray(at, at + 7));
          if (!file.directIo)
            t.equal(`the bytes read at ${at}`, await rawRead(t, at), Math.min(4096, whole.length - at));
          compared++;
        }
        await file.close();
      }
      if (compared === 0) throw new NotApplicable("no seekable file has two bytes or more");
    },
  },
  {
    name: "symlinks can be read",
    fix: "a symlink needs readlink, which returns its target as a string that is not empty",
    async run(t) {
      for (const { path } of await t.some("symlink", ({ stats }) => stats.isSymbolicLink())) {
        t.equal(`whether the target of ${quote(path)} is empty`, (await t.client.readlink(path)) === "", false);
      }
    },
  },
  {
    name: "files outlive the kernel's memory of them",
    fix: "keep a file for as long as it has a name; on inodes, forget may free only one that has none",
    async run(t) {
      const found = await t.some("name", ({ path }) => path !== "/");
      await t.client.dropCaches();
      for (const { path, stats } of found) {
        t.equal(`the mode of ${quote(path)}`, octal((await t.client.lstat(path)).mode), octal(stats.mode));
      }
      if (found.some(({ path }) => path === "/check-directory/inner")) await t.holds("/check-directory/inner", "inner");
    },
  },
  {
    name: "closing a file leaves its other opens working",
    fix: "give each open a handle of its own, and free it in release, not in flush",
    async run(t) {
      const [{ path }] = await t.files();
      const [first, second] = [await t.client.open(path), await t.client.open(path)];
      const { length } = await first.readFile();
      await first.close();
      // As when a duplicate of the descriptor is closed.
      const { fh, nodeid } = t.lastOpened();
      await unless(t.kernel.send({ operation: "FLUSH", nodeid, body: { fh } }, {}), "ENOSYS");
      t.equal(
        `whether the second open of ${quote(path)} has content`,
        (await second.readFile()).length > 0,
        length > 0,
      );
      await second.close();
    },
  },
];
