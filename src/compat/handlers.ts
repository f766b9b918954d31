// A program's operations as a path filesystem.
import { inspect } from "node:util";
import { Errno } from "../../protocol/errno.ts";
import { FileType, typeOf } from "../filesystem/attributes.ts";
import { type Awaitable, andThen, attempt } from "../filesystem/awaitable.ts";
import { errno, errnoOf } from "../filesystem/errors.ts";
import type { PathDirectoryEntry, PathFilesystem } from "../filesystem/paths/path-filesystem.ts";
import { attributeHandlers } from "./attributes.ts";
import { Buffers } from "./buffers.ts";
import { type Handle, OpenFiles } from "./open-files.ts";
import { check, checkOptional, type Program } from "./program.ts";
import type { OperationName, Options, Stat } from "./types.ts";

interface DirectoryHandle {
  readonly fd: unknown;
  /** For when the directory has been removed. */
  readonly openedAs: string;
}

type Handlers = PathFilesystem<Handle, DirectoryHandle>;

/** The value is checked where it is encoded. */
function readValue<Value>(code: unknown, value: unknown): Value {
  check(code);
  return value as Value;
}

/** Wrapped, so that no descriptor is taken for a promise. */
const readOpened = (code: unknown, fd: unknown) => checkOptional(code) ?? { fd };
const readCreated = (code: unknown, fd: unknown) => check(code) ?? { fd };

/** For a failure that no caller can see, and that loses nothing. */
const ignoreErrno = (code: unknown) => (typeof code === "number" ? undefined : check(code));

function readCount(code: unknown, most: number): number {
  if (typeof code !== "number" || !(code > 0)) return check(code) ?? 0;
  if (code > most) throw new RangeError(`the count must be at most the ${most} bytes of the buffer, not ${code}`);
  return Math.trunc(code);
}

function readNames(code: unknown, names: unknown): string[] {
  check(code);
  if (names === undefined || names === null) return [];
  if (!Array.isArray(names)) throw new TypeError(`the names must be an array, not ${inspect(names)}`);
  return names.slice();
}

function readListing(
  code: unknown,
  given: unknown,
  stats: unknown,
  hidden: readonly string[],
): (string | PathDirectoryEntry)[] {
  const names = readNames(code, given);
  const leftOut = [".", "..", ...hidden].filter((name) => names.includes(name));
  const isShown = (name: string) => !leftOut.includes(name);
  if (!Array.isArray(stats) || stats.length !== names.length) return leftOut.length > 0 ? names.filter(isShown) : names;
  return names
    .map((name, index) => ({ name, mode: typeOf(Number((stats[index] as Stat | undefined)?.mode)) || undefined }))
    .filter(({ name }) => isShown(name));
}

/** Handlers that exist only if the program has the operation of the same name. */
function optionalHandlers(program: Program, files: OpenFiles): Handlers {
  const buffers = new Buffers();
  return {
    access: ({ path, mask }) => program.call("access", [path, mask], checkOptional),
    readlink: ({ path }) => program.call("readlink", [path], readValue<string>),
    mkdir: ({ path, mode }) => program.run("mkdir", path, mode & 0o7777),
    symlink: ({ path, target }) => program.run("symlink", target, path),
    link: ({ path, newPath }) => program.run("link", path, newPath),
    unlink: ({ path }) => files.unlink(path),
    rmdir: ({ path }) => files.rmdir(path),
    rename({ path, newPath, noReplace }) {
      if (noReplace) throw errno("EINVAL");
      return files.rename(path, newPath);
    },

    read: ({ handle, offset, size }) =>
      files.at(handle, (path) =>
        buffers.lend(size, (buffer) =>
          program.call("read", [path, handle.fd, buffer, size, offset], (code) => {
            const count = readCount(code, size);
            return count === size ? buffer : buffer.subarray(0, count);
          }),
        ),
      ),
    write: ({ handle, offset, data }) =>
      files.at(handle, (path) =>
        buffers.lend(data.length, (buffer) => {
          buffer.set(data);
          return program.call("write", [path, handle.fd, buffer, data.length, offset], (code) =>
            readCount(code, data.length),
          );
        }),
      ),
    flush: ({ handle }) => files.at(handle, (path) => program.call("flush", [path, handle.fd], checkOptional)),
    fsync: ({ handle, dataOnly }) =>
      files.at(handle, (path) => program.call("fsync", [path, Number(dataOnly), handle.fd], checkOptional)),

    readdir: ({ path, handle }) =>
      program.call("readdir", [path || handle.openedAs], (code, names, stats) =>
        readListing(code, names, stats, files.hiddenNamesIn(path)),
      ),
    fsyncdir: ({ path, handle, dataOnly }) =>
      program.call("fsyncdir", [path || handle.openedAs, Number(dataOnly), handle.fd], checkOptional),
    releasedir: ({ path, handle }) => program.call("releasedir", [path || handle.openedAs, handle.fd], ignoreErrno),

    getxattr: ({ path, name }) => program.call("getxattr", [path, name, 0], readValue<Uint8Array | undefined>),
    listxattr: ({ path }) => program.call("listxattr", [path], readNames),
    setxattr: ({ path, name, value, mustCreate, mustReplace }) =>
      program.run("setxattr", path, name, Buffer.from(value), 0, (mustCreate ? 1 : 0) | (mustReplace ? 2 : 0)),
    removexattr: ({ path, name }) => program.run("removexattr", path, name),
  };
}

/** @throws TypeError for a wrong `uid`, `gid` or `umask`. */
export function handlersFor(program: Program, options: Options): Handlers {
  const files = new OpenFiles(program, Boolean(options.hardRemove));
  const keepCache = Boolean(options.kernelCache);
  const directIo = Boolean(options.directIo);
  const optional = Object.entries(optionalHandlers(program, files));

  const create = (path: string, mode: number): Awaitable<{ handle: Handle; keepCache: boolean; directIo: boolean }> =>
    andThen(program.call("create", [path, mode], readCreated), ({ fd }) => ({
      handle: files.opened(path, fd),
      keepCache,
      directIo,
    }));

  return {
    ...Object.fromEntries(optional.filter(([name]) => program.has(name as OperationName))),
    ...attributeHandlers(program, files, options),
    create: ({ path, mode }) => create(path, mode),
    open: ({ path, flags }) =>
      andThen(program.call("open", [path, flags], readOpened), ({ fd }) => ({
        handle: files.opened(path, fd),
        keepCache,
        directIo,
      })),
    release: ({ handle }) => files.release(handle),
    opendir: ({ path, flags }) =>
      andThen(program.call("opendir", [path, flags], readOpened), ({ fd }) => ({
        handle: { fd: fd ?? 0, openedAs: path },
      })),

    mknod({ path, mode, rdev }) {
      const mknod = () => program.run("mknod", path, mode, rdev);
      if (typeOf(mode) !== FileType.file) return mknod();
      return attempt(
        () => create(path, mode),
        ({ handle }) => files.release(handle),
        (error) => {
          if (errnoOf(error) !== Errno.ENOSYS) throw error;
          return mknod();
        },
      );
    },
  };
}
