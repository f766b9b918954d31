// The handlers that read, add and remove names.
import { nameLength } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem, RequestOf } from "../../filesystem/filesystem.ts";
import { modeBeforeUmask } from "../../filesystem/modes.ts";
import type { ModeFields, NameRequest } from "../../filesystem/requests.ts";
import { type Directory, MAX_NAME_LENGTH, type Node, SECTOR_SIZE } from "./node.ts";
import { PAGE_SIZE } from "./quota.ts";
import { asEntry, type Store } from "./store.ts";

/** From this length in bytes, a symlink's target takes a page, as on tmpfs. */
const LONG_TARGET = 128;

function isDots(name: string): boolean {
  return name === "." || name === "..";
}

/** What a name leads to, if anything. Fails for a name that no directory can hold. */
function find(directory: Directory, name: string): Node | undefined {
  const node = directory.get(name);
  if (node !== undefined) return node;
  if (isDots(name)) return name === "." ? directory.node : directory.parent.node;
  if (name === "") throw errno("ENOENT");
  // No UTF-16 unit takes more than three bytes.
  if (name.length * 3 > MAX_NAME_LENGTH && nameLength(name) > MAX_NAME_LENGTH) throw errno("ENAMETOOLONG");
  if (name.includes("/") || name.includes("\0")) throw errno("EINVAL");
  return undefined;
}

function findExisting(directory: Directory, name: string): Node {
  const node = find(directory, name);
  if (node === undefined) throw errno("ENOENT");
  return node;
}

/** renameat2(2). The checks come in the kernel's order, and all before the first change. */
function rename(store: Store, request: RequestOf<"rename">): void {
  const { name, newName, noReplace, exchange, whiteout } = request;
  if (exchange && (noReplace || whiteout)) throw errno("EINVAL");
  const from = store.directory(request.parent);
  const to = store.directory(request.newParent);
  if (isDots(name)) throw errno("EBUSY");
  if (isDots(newName)) throw errno(noReplace ? "EEXIST" : "EBUSY");

  const source = findExisting(from, name);
  const target = exchange ? findExisting(to, newName) : find(to, newName);
  if (target && noReplace) throw errno("EEXIST");
  if (source.directory && to.isWithin(source.directory)) throw errno("EINVAL");
  if (target?.directory && from.isWithin(target.directory)) throw errno(exchange ? "EINVAL" : "ENOTEMPTY");
  if (source === target) return;
  if (target && !exchange) checkReplaceable(source, target);

  const leftBehind = whiteout ? store.create(from, FileType.characterDevice, request.caller) : exchange && target;
  if (leftBehind) from.set(name, leftBehind);
  else from.delete(name, source);
  to.set(newName, source);
  if (target && !exchange) store.unlinked(target);
}

function checkReplaceable(source: Node, target: Node): void {
  if (target.directory === undefined) {
    if (source.directory) throw errno("ENOTDIR");
  } else {
    if (source.directory === undefined) throw errno("EISDIR");
    if (!target.directory.isEmpty) throw errno("ENOTEMPTY");
  }
}

export function directoryHandlers(store: Store): Filesystem {
  /** The directory in which a request's name is still free. */
  function vacancy({ parent, name }: NameRequest): Directory {
    const directory = store.directory(parent);
    if (find(directory, name) !== undefined) throw errno("EEXIST");
    return directory;
  }

  function add(request: NameRequest & ModeFields, mode: number, directory = vacancy(request)): Node {
    const node = store.create(directory, mode, request.caller, modeBeforeUmask(request));
    directory.set(request.name, node);
    return asEntry(node);
  }

  return {
    lookup({ parent, name }) {
      const node = name === "." ? store.node(parent) : find(store.directory(parent), name);
      return node && asEntry(node);
    },

    readdir({ inode }) {
      const directory = store.directory(inode);
      store.accessed(directory.node);
      return directory.list();
    },

    readdirplus({ inode, entries }) {
      // The directory may have been removed since its listing began.
      const { directory } = store.node(inode);
      if (directory === undefined) throw errno("ENOTDIR");
      return entries.map(({ name }) => {
        const node = directory.get(name);
        return node && asEntry(node);
      });
    },

    create: (request) => ({ entry: add(request, FileType.file | (request.mode & 0o7777)) }),

    mkdir: (request) => add(request, FileType.directory | (request.mode & 0o1777)),

    mknod(request) {
      const type = typeOf(request.mode) || FileType.file;
      const isDevice = type === FileType.characterDevice || type === FileType.blockDevice;
      if (!isDevice && type !== FileType.file && type !== FileType.fifo && type !== FileType.socket) {
        throw errno(type === FileType.directory ? "EPERM" : "EINVAL");
      }
      const node = add(request, type | (request.mode & 0o7777));
      if (isDevice) node.rdev = request.rdev;
      return node;
    },

    symlink(request) {
      const { target } = request;
      const length = nameLength(target);
      if (length === 0) throw errno("ENOENT");
      if (length >= PAGE_SIZE) throw errno("ENAMETOOLONG");
      if (target.includes("\0")) throw errno("EINVAL");
      const directory = vacancy(request);
      const allocated = length < LONG_TARGET ? 0 : PAGE_SIZE;
      store.space.require(allocated);
      const node = add({ ...request, mode: 0o777 }, FileType.symlink | 0o777, directory);
      store.space.take(allocated);
      node.target = target;
      node.size = length;
      node.blocks = allocated / SECTOR_SIZE;
      return node;
    },

    tmpfile(request) {
      const mode = FileType.file | (request.mode & 0o7777);
      const node = store.create(store.directory(request.parent), mode, request.caller, modeBeforeUmask(request));
      node.awaitsName = true;
      return { entry: asEntry(node) };
    },

    link(request) {
      const node = store.node(request.inode);
      const directory = vacancy(request);
      if (node.directory) throw errno("EPERM");
      if (node.nlink > 0) store.inodes.take(1);
      else if (!node.awaitsName) throw errno("ENOENT");
      node.awaitsName = false;
      directory.set(request.name, node);
      return asEntry(node);
    },

    unlink({ parent, name }) {
      const directory = store.directory(parent);
      const node = findExisting(directory, name);
      if (node.directory) throw errno("EISDIR");
      directory.delete(name, node);
      store.unlinked(node);
    },

    rename: (request) => rename(store, request),

    rmdir({ parent, name }) {
      const directory = store.directory(parent);
      if (isDots(name)) throw errno(name === "." ? "EINVAL" : "ENOTEMPTY");
      const node = findExisting(directory, name);
      if (node.directory === undefined) throw errno("ENOTDIR");
      if (!node.directory.isEmpty) throw errno("ENOTEMPTY");
      directory.delete(name, node);
      store.unlinked(node);
    },
  };
}
