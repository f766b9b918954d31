import { posix } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { memory } from "../../src/backends/memory/index.ts";
import { errno } from "../../src/filesystem/errors.ts";

/** A path filesystem with every operation. It resolves each path afresh, so a wrong path gives a wrong result. */
export function memoryPaths() {
  const inner = memory();
  function inodeAt(path) {
    if (path === "") throw errno("ESTALE");
    if (path === "/") return 1;
    const entry = inner.lookup(nameAt(path));
    if (!entry) throw errno("ENOENT");
    return entry.inode;
  }
  const nameAt = (path) => ({ parent: inodeAt(posix.dirname(path)), name: posix.basename(path) });
  const onName = (method) => (request) => void inner[method]({ ...request, ...nameAt(request.path) });
  const onFile = (method) => (request) =>
    inner[method]({ ...request, inode: request.path === "" ? request.handle?.inode : inodeAt(request.path) });
  const each = (wrap, methods) => Object.fromEntries(methods.map((method) => [method, wrap(method)]));

  return {
    ...each(onName, ["mkdir", "mknod", "symlink", "unlink", "rmdir"]),
    ...each(onFile, ["readlink", "read", "write", "getxattr", "setxattr", "listxattr", "removexattr"]),
    getattr(request) {
      const { inode, mode, size, nlink, uid, gid, rdev, atime, mtime, ctime } = onFile("getattr")(request);
      return { ino: inode, mode, size, nlink, uid, gid, rdev, atime, mtime, ctime };
    },
    setattr: (request) => void onFile("setattr")(request),
    readdir: (request) =>
      [...onFile("readdir")(request)].map(({ name }) => name).filter((name) => !/^\.\.?$/.test(name)),
    open: ({ path }) => ({ handle: { inode: inodeAt(path) } }),
    create: (request) => ({ handle: { inode: inner.create({ ...request, ...nameAt(request.path) }).entry.inode } }),
    tmpfile: (request) => ({
      handle: { inode: inner.tmpfile({ ...request, parent: inodeAt(request.path) }).entry.inode },
    }),
    link: (request) => void onFile("link")({ ...request, ...nameAt(request.newPath) }),
    resumable: false,
    renameFlags: true,
    rename(request) {
      const { parent: newParent, name: newName } = nameAt(request.newPath);
      inner.rename({ ...request, ...nameAt(request.path), newParent, newName });
    },
  };
}

/** The same handlers, each of which waits for a turn of the event loop before it does anything. */
export function delayed(handlers) {
  const delay = (handler) =>
    typeof handler === "function" ? (request) => nextTurn().then(() => handler(request)) : handler;
  return Object.fromEntries(Object.entries(handlers).map(([name, handler]) => [name, delay(handler)]));
}
