// Attributes and usage: what the program reports, and how a change is split among its operations.
import { inspect } from "node:util";
import { Errno } from "../../protocol/errno.ts";
import { FileType, typeOf, type Usage } from "../filesystem/attributes.ts";
import { type Awaitable, andThen } from "../filesystem/awaitable.ts";
import { errno } from "../filesystem/errors.ts";
import type { PathFilesystem, PathRequestOf } from "../filesystem/paths/path-filesystem.ts";
import type { Handle, OpenFiles } from "./open-files.ts";
import { check, type Program } from "./program.ts";
import type { Options, Stat, Statfs } from "./types.ts";

const UNCHANGED_ID = 0xffffffff;
const BARE_ROOT: Stat = { mode: FileType.directory | 0o755, size: 4096, atime: 0, mtime: 0, ctime: 0 };

const uint32 = (value: unknown) => Number(value) >>> 0;
const count = (value: unknown) => Math.trunc(Number(value)) || 0;

function milliseconds(time: Date | number | undefined): number {
  if (typeof time === "number") return time || 0;
  return time ? time.getTime() || 0 : Date.now();
}

function wholeMilliseconds(nanoseconds: bigint): number {
  return Number(nanoseconds / 1_000_000n);
}

/** Programs fill `ino` and `dev` with anything, as fuse-native ignores them. They count only in a copy of `fs.Stats`. */
function attributesOf(stat: Stat, useIno = false) {
  const isReal = "birthtimeMs" in stat;
  return {
    ino: isReal || useIno ? stat.ino : undefined,
    dev: isReal ? stat.dev : undefined,
    mode: uint32(stat.mode) & 0xffff,
    uid: uint32(stat.uid),
    gid: uint32(stat.gid),
    size: count(stat.size),
    nlink: uint32(stat.nlink) || 1,
    rdev: uint32(stat.rdev),
    blksize: uint32(stat.blksize),
    // tar --sparse takes a file with no blocks for one hole.
    blocks: count(stat.blocks) || (isReal ? 0 : undefined),
    atime: milliseconds(stat.atime),
    mtime: milliseconds(stat.mtime),
    ctime: milliseconds(stat.ctime),
  };
}

type Reported = ReturnType<typeof attributesOf>;

function readStat(code: unknown, stat: unknown, useIno: boolean): Reported | undefined {
  if (code === -Errno.ENOENT) return undefined;
  check(code);
  if (typeof stat !== "object" || stat === null) throw new TypeError(`a stat must be an object, not ${inspect(stat)}`);
  return attributesOf(stat, useIno);
}

function readUsage(code: unknown, value: unknown): Usage {
  check(code);
  const usage: Statfs = value ?? {};
  return {
    bsize: uint32(usage.bsize),
    frsize: uint32(usage.frsize),
    blocks: count(usage.blocks),
    bfree: count(usage.bfree),
    bavail: count(usage.bavail),
    files: count(usage.files),
    ffree: count(usage.ffree),
    namelen: uint32(usage.namemax) || 255,
  };
}

/** @throws TypeError if the option is given and is no whole number that fits. */
function override(options: Options, name: "uid" | "gid" | "umask"): number | undefined {
  const given: unknown = options[name];
  if (!given && given !== 0) return undefined;
  const value = Number(name === "umask" && typeof given === "string" ? `0o${given}` : given);
  if (value >>> 0 === value) return value;
  throw new TypeError(`The option ${name} must be a whole number from 0, not ${inspect(given)}.`);
}

export function attributeHandlers(program: Program, files: OpenFiles, options: Options) {
  const uid = override(options, "uid");
  const gid = override(options, "gid");
  const umask = override(options, "umask");

  const read = (code: unknown, given: unknown) => readStat(code, given, Boolean(options.useIno));

  function stat(path: string, handle: Handle | undefined): Awaitable<Reported | undefined> {
    if (handle && program.has("fgetattr")) return program.call("fgetattr", [path, handle.fd], read);
    if (program.has("getattr")) return program.call("getattr", [path], read);
    if (path !== "/") throw errno("EPERM");
    return attributesOf(BARE_ROOT);
  }

  function overridden(attributes: Reported | undefined): Reported | undefined {
    if (!attributes) return undefined;
    attributes.uid = uid ?? attributes.uid;
    attributes.gid = gid ?? attributes.gid;
    if (umask !== undefined) attributes.mode = typeOf(attributes.mode) | (0o777 & ~umask);
    return attributes;
  }

  function change(path: string, { handle, mode, uid, gid, size, atime, mtime }: PathRequestOf<"setattr", Handle>) {
    const withCurrent = (work: (current: Reported) => Awaitable<unknown>) =>
      andThen(stat(path, handle), (current) => {
        if (!current) throw errno("ENOENT");
        return work(current);
      });
    const chmod = () =>
      mode !== undefined && withCurrent((current) => program.run("chmod", path, typeOf(current.mode) | mode));
    const chown = () =>
      (uid ?? gid) !== undefined && program.run("chown", path, uid ?? UNCHANGED_ID, gid ?? UNCHANGED_ID);
    const truncate = () => {
      if (size === undefined) return undefined;
      return handle && program.has("ftruncate")
        ? program.run("ftruncate", path, handle.fd, size)
        : program.run("truncate", path, size);
    };
    const utimens = () => {
      if (atime !== undefined && mtime !== undefined) {
        return program.run("utimens", path, wholeMilliseconds(atime), wholeMilliseconds(mtime));
      }
      // A truncation brings a modification time along, which is left to the program.
      if ((atime ?? mtime) === undefined || size !== undefined || !program.has("utimens")) return undefined;
      return withCurrent((current) =>
        program.run(
          "utimens",
          path,
          atime === undefined ? current.atime : wholeMilliseconds(atime),
          mtime === undefined ? current.mtime : wholeMilliseconds(mtime),
        ),
      );
    };
    let done: Awaitable<unknown>;
    for (const step of [chmod, chown, truncate, utimens]) done = andThen(done, step);
    return done;
  }

  return {
    getattr({ path, handle }) {
      if (!handle) return andThen(stat(path, undefined), overridden);
      // The file was replaced behind the mount, and its path would describe the new one.
      if (path === "" && !files.isHidden(handle) && !program.has("fgetattr")) return undefined;
      return andThen(
        files.at(handle, (at) => stat(at, handle)),
        overridden,
      );
    },
    setattr: (request) =>
      request.handle ? files.at(request.handle, (path) => change(path, request)) : change(request.path, request),
    statfs: ({ path }) => (program.has("statfs") ? program.call("statfs", [path], readUsage) : { bsize: 512 }),
  } satisfies PathFilesystem<Handle>;
}
