// The flat store on the inode API.
import type { Filesystem } from "fusewire";
import { type File, Store } from "./store.ts";

export default function onInodes(): Filesystem<File> {
  const store = new Store();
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
