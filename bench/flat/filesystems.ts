// The same filesystem on the inode API and on the path API.
import type { Filesystem } from "../../src/filesystem/filesystem.ts";
import type { PathFilesystem } from "../../src/filesystem/paths/path-filesystem.ts";
import type { File, Store } from "./store.ts";

export function onInodes(store: Store): Filesystem<File> {
  const known = new Map([[store.root.inode, store.root]]);
  const enter = (file: File) => {
    known.set(file.inode, file);
    return file.attributes();
  };
  return {
    lookup({ name }) {
      const file = store.files.get(name);
      return file && enter(file);
    },
    forget: ({ inode }) => known.delete(inode),
    getattr: ({ inode }) => (known.get(inode) as File).attributes(),
    create({ name, mode }) {
      const handle = store.create(name, mode);
      return { entry: enter(handle), handle };
    },
    open: ({ inode }) => ({ handle: known.get(inode) }),
    read: ({ handle, offset, size }) => handle.read(offset, size),
    write: ({ handle, offset, data }) => handle.write(offset, data),
    unlink: ({ name }) => store.files.delete(name),
    readdir: () => [...store.files.keys()],
  };
}

export function onPaths(store: Store): PathFilesystem<File> {
  return {
    getattr: ({ path, handle }) => (handle ?? store.find(path))?.attributes(),
    create: ({ path, mode }) => ({ handle: store.create(path.slice(1), mode) }),
    open: ({ path }) => ({ handle: store.find(path) }),
    read: ({ handle, offset, size }) => handle.read(offset, size),
    write: ({ handle, offset, data }) => handle.write(offset, data),
    unlink: ({ path }) => store.files.delete(path.slice(1)),
    readdir: () => [...store.files.keys()],
  };
}
