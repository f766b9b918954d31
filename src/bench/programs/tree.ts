// The untimed work on whole trees. It needs no other program, and follows no symlink.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { decodeName, encodeName } from "../../../protocol/names.ts";
import { dropPages } from "../../sys/files.ts";

/** Is awaited for each name, and ends the work by throwing. */
export type Pulse = () => Promise<void> | undefined;

interface Found {
  /** Empty for the top, and otherwise with a leading slash. */
  readonly path: string;
  readonly at: Buffer;
  readonly stats: fs.Stats;
}

/** Gives a directory before its contents, in the order of their names. */
async function* walk(top: string, pulse: Pulse, skips = (_name: string) => false): AsyncGenerator<Found> {
  const paths = [""];
  for (const path of paths) {
    await pulse();
    const at = encodeName(top + path);
    const stats = fs.lstatSync(at);
    if (stats.isDirectory()) {
      const names = fs.readdirSync(at, "buffer").map((name) => decodeName(name));
      for (const name of names.sort()) if (!skips(name)) paths.push(`${path}/${name}`);
    }
    yield { path, at, stats };
  }
}

export interface CopyOptions {
  readonly skips?: (name: string) => boolean;
  /** No file of the copy is newer than this, in seconds. */
  readonly newest?: number;
}

/** Copies directories, files and symlinks, all open to their owner. Returns how many files there are, and their bytes. */
export async function copyTree(from: string, to: string, pulse: Pulse, { skips, newest }: CopyOptions = {}) {
  const size = { files: 0, bytes: 0 };
  for await (const { path, at, stats } of walk(from, pulse, skips)) {
    const copy = encodeName(to + path);
    if (stats.isDirectory()) fs.mkdirSync(copy);
    else if (stats.isSymbolicLink()) fs.symlinkSync(fs.readlinkSync(at, "buffer"), copy);
    else if (stats.isFile()) {
      fs.writeFileSync(copy, fs.readFileSync(at), { flag: "wx", mode: stats.mode & 0o100 ? 0o755 : 0o644 });
      const time = Math.floor(Math.min(stats.mtimeMs / 1000, newest ?? Number.POSITIVE_INFINITY));
      fs.utimesSync(copy, time, time);
      size.files++;
      size.bytes += stats.size;
    }
  }
  return size;
}

/** A line for each name, with a hash of its contents. */
export async function describeTree(top: string, pulse: Pulse): Promise<string[]> {
  const lines: string[] = [];
  for await (const { path, at, stats } of walk(top, pulse)) {
    const contents = stats.isFile() ? fs.readFileSync(at) : stats.isSymbolicLink() ? fs.readlinkSync(at, "buffer") : "";
    lines.push(`${path} ${stats.mode & fs.constants.S_IFMT} ${createHash("sha1").update(contents).digest("hex")}`);
  }
  return lines;
}

/** Takes the contents of a tree's files out of the page cache. Those that may be dirty must be written out first. */
export async function evictTree(top: string, mayBeDirty: boolean, pulse: Pulse): Promise<void> {
  for await (const { at, stats } of walk(top, pulse)) {
    if (!stats.isFile() && !stats.isDirectory()) continue;
    const fd = fs.openSync(at, fs.constants.O_RDONLY | fs.constants.O_NOFOLLOW);
    try {
      if (mayBeDirty && stats.isFile()) fs.fdatasyncSync(fd);
      dropPages(fd);
    } finally {
      fs.closeSync(fd);
    }
  }
}

export const exists = (path: string) => fs.lstatSync(path, { throwIfNoEntry: false }) !== undefined;

export async function removeTree(top: string, pulse: Pulse): Promise<void> {
  const directories: Buffer[] = [];
  for await (const { at, stats } of walk(top, pulse)) {
    if (stats.isDirectory()) directories.push(at);
    else fs.unlinkSync(at);
  }
  for (const at of directories.reverse()) {
    await pulse();
    fs.rmdirSync(at);
  }
}
