// The flat store on the path API.
import { type Filesystem, fromPaths } from "fusewire";
import { type File, Store } from "./store.ts";

export default function onPaths(): Filesystem {
  const store = new Store();
  return fromPaths<File>({
    getattr: ({ path, handle }) => (handle ?? store.find(path))?.attributes(),
    create: ({ path, mode }) => ({ handle: store.create(path.slice(1), mode) }),
    open: ({ path }) => ({ handle: store.find(path) }),
    read: ({ handle, offset, size }) => handle.read(offset, size),
    write: ({ handle, offset, data }) => handle.write(offset, data),
    unlink: ({ path }) => store.files.delete(path.slice(1)),
    readdir: () => [...store.files.keys()],
  });
}
