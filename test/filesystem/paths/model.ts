import { posix } from "node:path";
import { FileType } from "../../../src/filesystem/attributes.ts";
import { errno } from "../../../src/filesystem/errors.ts";
import { handlersOver } from "../../../src/filesystem/paths/from-paths.ts";
import { PathLayer } from "../../../src/filesystem/paths/layer.ts";

export const caller = { uid: 0, gid: 0, pid: 1, signal: new AbortController().signal };
export const plainRename = { noReplace: false, exchange: false, whiteout: false, caller };

/** `fromPaths`, with its table in view. */
export function layered(paths) {
  const layer = new PathLayer(paths);
  return { fs: handlersOver(layer), table: layer.table };
}

/** A synchronous path filesystem of names and identities, with no content. */
export function model() {
  let next = 100;
  const make = (type) => ({ ino: next++, mode: type | 0o755, nlink: 1, children: new Map() });
  const root = make(FileType.directory);
  const find = (path) => path.split("/").reduce((node, name) => (name ? node?.children.get(name) : node), root);
  const slot = (path) => [find(posix.dirname(path)).children, posix.basename(path)];
  const put = (path, node) => {
    const [names, name] = slot(path);
    if (names.has(name)) throw errno("EEXIST");
    names.set(name, node);
  };
  const unlink = ({ path }) => {
    const [names, name] = slot(path);
    if (!names.has(name)) throw errno("ENOENT");
    if (names.get(name).children.size > 0) throw errno("ENOTEMPTY");
    names.get(name).nlink--;
    names.delete(name);
  };
  const paths = {
    getattr: ({ path, handle }) => handle ?? find(path),
    readdir: ({ path }) => Array.from(find(path).children, ([name, attributes]) => ({ name, attributes })),
    mkdir: ({ path }) => put(path, make(FileType.directory)),
    mknod: ({ path }) => put(path, make(FileType.file)),
    open: ({ path }) => ({ handle: find(path) }),
    unlink,
    rmdir: unlink,
    link({ path, newPath }) {
      put(newPath, find(path));
      find(path).nlink++;
    },
    renameFlags: true,
    listsAttributes: true,
    rename({ path, newPath, exchange }) {
      const [moved, other] = [find(path), find(newPath)];
      if (!moved || (exchange && !other)) throw errno("ENOENT");
      if (newPath.startsWith(`${path}/`) || path.startsWith(`${newPath}/`)) throw errno("EINVAL");
      if (moved === other) return;
      if (other && !exchange) unlink({ path: newPath });
      const [[from, name], [to, newName]] = [slot(path), slot(newPath)];
      to.set(newName, moved);
      if (exchange) from.set(name, other);
      else from.delete(name);
    },
  };
  return { paths, find };
}
