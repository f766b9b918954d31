// The calls that change nothing, and compare what they are given with the model.
import { quote } from "../../../../protocol/names.ts";
import type { Stats } from "../../attributes.ts";
import { isRecent, type Keepable, Mismatch, octal, orDeclare, type Trial } from "../trial.ts";
import type { Entry, Model } from "./model.ts";
import { type Call, chosen, onFile, onPath } from "./step.ts";

export const XATTR_NAMES = ["user.a", "user.ab"];

function expectKept(what: string, actual: unknown, expected: unknown, kept: Keepable): void {
  if (expected === undefined || actual === expected) return;
  throw new Mismatch(what, `${expected}`, `${actual}`, orDeclare(`keep ${what} right through these calls`, kept));
}

const timeText = (seconds: number) => new Date(seconds * 1000).toISOString();

function compareStats(t: Trial, stats: Stats, entry: Entry, model: Model, knowsSize: boolean): void {
  const type = stats.isFile() ? "file" : stats.isDirectory() ? "directory" : stats.isSymbolicLink() && "symlink";
  t.equal("the type", type || `mode 0o${stats.mode.toString(8)}`, entry.type);
  if (type === "file" && knowsSize) t.equal("the size", stats.size, entry.data.length);
  if (type === "file" && entry.links > 0 && model.keeps("hardLinks")) {
    expectKept("nlink", stats.nlink, entry.links, "hardLinks");
  }
  if (model.hasModes.has(entry.type) && entry.mode !== undefined) {
    expectKept("the mode", octal(stats.mode & 0o7777), octal(entry.mode), "modes");
  }
  expectKept("the uid", stats.uid, entry.uid, "owners");
  expectKept("the gid", stats.gid, entry.gid, "owners");
  if (typeof entry.mtime === "number") {
    expectKept("mtime", timeText(stats.mtimeMs / 1000), timeText(entry.mtime), "times");
  } else if (entry.mtime === "recent" && model.hasTimes && !isRecent(stats.mtime)) {
    expectKept("mtime", timeText(stats.mtimeMs / 1000), "about now", "times");
  }
}

const lstat: Call = {
  weight: 2,
  code: ({ path }) => onPath("lstat", path),
  plan({ path }, model) {
    const entry = model.find(path);
    if (!entry) return model.isFree(path) ? (t) => t.isGone(path) : undefined;
    const knowsSize = model.isInStep(entry) && !entry.isDirect;
    return async (t) => compareStats(t, await t.client.lstat(path), entry, model, knowsSize);
  },
};

const fstat: Call = {
  weight: 1,
  takes: "file",
  simpler: lstat,
  code: ({ file }) => onFile("stat", file),
  plan({ file }, model) {
    const open = model.files.get(file);
    if (!open) return undefined;
    const knowsSize = model.isInStep(open.entry) && !open.handle.directIo;
    return async (t) => compareStats(t, await open.handle.stat(), open.entry, model, knowsSize);
  },
};

const readFile: Call = {
  weight: 2,
  code: ({ path }) => onPath("readFile", path),
  plan({ path }, model) {
    const entry = model.fileAt(path);
    return entry && ((t) => t.holds(path, entry.data));
  },
};

const read: Call = {
  weight: 3,
  takes: "file",
  simpler: readFile,
  code: ({ file, offset, size }) => onFile("read", file, `Buffer.alloc(${size})`, 0, size, offset),
  plan({ file, offset, size }, model) {
    const open = model.files.get(file);
    if (!open?.reads || size === 0) return undefined;
    return async (t) => {
      const { buffer, bytesRead } = await open.handle.read(Buffer.alloc(size), 0, size, offset);
      // Only a read that bypasses the page cache may stop short of the end.
      const length = open.handle.directIo && bytesRead > 0 ? bytesRead : size;
      const expected = open.entry.data.subarray(offset, offset + length);
      t.equalBytes("the bytes read", buffer.subarray(0, bytesRead), expected);
    };
  },
};

const readdir: Call = {
  weight: 1,
  code: (step) => onPath("readdir", step.path, ...chosen([[], ["{ plus: false }"]], step)),
  plan(step, model) {
    const entry = model.find(step.path);
    if (entry?.type !== "directory") return undefined;
    const expected = [...entry.children.keys(), ...(entry === model.root ? model.others : [])].sort();
    return async (t) => {
      const names = await t.client.readdir(step.path, { plus: chosen([true, false], step) });
      t.equal(`the listing of ${quote(step.path)}`, names.sort(), expected);
    };
  },
};

const readlink: Call = {
  weight: 0.5,
  code: ({ path }) => onPath("readlink", path),
  plan({ path }, model) {
    const entry = model.find(path);
    if (entry?.type !== "symlink") return undefined;
    return async (t) => t.equal("the target", await t.client.readlink(path), entry.data.toString());
  },
};

const getxattr: Call = {
  weight: 0.5,
  needs: "xattrs",
  refusals: [],
  code: (step) => onPath("getxattr", step.path, quote(chosen(XATTR_NAMES, step))),
  plan(step, model) {
    const entry = model.find(step.path);
    if (!entry || entry.type === "symlink" || !model.hasXattrs) return undefined;
    const name = chosen(XATTR_NAMES, step);
    const expected = entry.xattrs.get(name);
    return async (t) => {
      const value = t.client.getxattr(step.path, name);
      if (expected) t.equalBytes("the value", await value, expected);
      else await t.fails("getxattr of a missing name", value, "ENODATA");
    };
  },
};

const listxattr: Call = {
  weight: 0.5,
  needs: "xattrs",
  refusals: [],
  code: ({ path }) => onPath("listxattr", path),
  plan({ path }, model) {
    const entry = model.find(path);
    if (!entry || entry.type === "symlink" || !model.hasXattrs) return undefined;
    return async (t) => {
      const names = (await t.client.listxattr(path)).filter((name) => XATTR_NAMES.includes(name));
      t.equal("the names", names.sort(), [...entry.xattrs.keys()].sort());
    };
  },
};

export const looks = { lstat, fstat, readFile, read, readdir, readlink, getxattr, listxattr };
