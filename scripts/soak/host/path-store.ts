import { basename, dirname } from "node:path/posix";
import type { PathFilesystem, PathRequestOf } from "fusewire";

interface Node {
  mode: number;
  uid: number;
  gid: number;
  size: number;
  atime: bigint;
  mtime: bigint;
  content: Buffer;
  readonly children: Map<string, Node>;
}

const [DIRECTORY, FILE, SYMLINK, TYPE] = [0o040000, 0o100000, 0o120000, 0o170000];
const MAX_FILE_BYTES = 16 * 2 ** 20;

const fail = (code: string): never => {
  throw Object.assign(new Error(code), { code });
};
const now = () => BigInt(Date.now()) * 1_000_000n;

function newNode(mode: number, { uid, gid }: { uid: number; gid: number }, content = Buffer.alloc(0)): Node {
  return { mode, uid, gid, size: content.length, atime: now(), mtime: now(), content, children: new Map() };
}

function resize(node: Node, size: number): void {
  if (size > MAX_FILE_BYTES) fail("EFBIG");
  if (size > node.content.length) node.content = Buffer.concat([node.content], Math.min(2 * size, MAX_FILE_BYTES));
  if (size < node.size) node.content.fill(0, size, node.size);
  node.size = size;
  node.mtime = now();
}

/** A path filesystem in memory, as a user would write one. It resolves each path afresh, so a wrong path shows. */
export function pathStore(): PathFilesystem<Node> {
  const root = newNode(DIRECTORY | 0o777, { uid: 0, gid: 0 });
  const find = (path: string) =>
    path === "/"
      ? root
      : path
          .split("/")
          .reduce<Node | undefined>(
            (at, name, depth) => (depth ? at?.children.get(name) : at),
            path ? root : undefined,
          );
  const at = (path: string) => find(path) ?? fail("ENOENT");
  const siblings = (path: string) => at(dirname(path)).children;

  function add(path: string, node: Node): Node {
    if (find(path)) fail("EEXIST");
    if (basename(path).length > 255) fail("ENAMETOOLONG");
    siblings(path).set(basename(path), node);
    return node;
  }

  function remove({ path }: { path: string }): void {
    if (at(path).children.size > 0) fail("ENOTEMPTY");
    siblings(path).delete(basename(path));
  }

  function setattr({ path, handle, mode, uid, gid, size, atime, mtime }: PathRequestOf<"setattr", Node>): void {
    const node = handle ?? at(path);
    if (size !== undefined) resize(node, size);
    if (mode !== undefined) node.mode = (node.mode & TYPE) | mode;
    node.uid = uid ?? node.uid;
    node.gid = gid ?? node.gid;
    node.atime = atime ?? node.atime;
    node.mtime = mtime ?? node.mtime;
  }

  return {
    resumable: false,
    getattr: ({ path, handle }) => handle ?? find(path),
    setattr,
    readdir: ({ path }) => [...at(path).children.keys()],
    mkdir: ({ path, mode, caller }) => void add(path, newNode(DIRECTORY | mode, caller)),
    symlink: ({ path, target, caller }) => void add(path, newNode(SYMLINK | 0o777, caller, Buffer.from(target))),
    readlink: ({ path }) => at(path).content.toString(),
    create: ({ path, mode, caller }) => ({ handle: add(path, newNode(FILE | mode, caller)) }),
    open: ({ path }) => ({ handle: at(path) }),
    unlink: remove,
    rmdir: remove,
    rename({ path, newPath, noReplace }) {
      const node = at(path);
      if (!noReplace && find(newPath)) remove({ path: newPath });
      add(newPath, node);
      siblings(path).delete(basename(path));
    },
    read: ({ handle, offset, size }) => handle.content.subarray(offset, Math.min(offset + size, handle.size)),
    write({ handle, offset, data }) {
      resize(handle, Math.max(handle.size, offset + data.length));
      data.copy(handle.content, offset);
    },
  };
}
