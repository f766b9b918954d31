// One fuse-native program, served by whichever module it is given. It speaks the control protocol of ../server.ts.
//
//   node fuse-native-host.js MODULE VERSION MOUNTPOINT
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { promisify } from "node:util";
import type OurFuse from "../../src/compat/index.ts";
import type { Usage } from "../server.ts";
import { type File, Store } from "./store.ts";

const [module, version, mountpoint] = process.argv.slice(2) as [string, string, string];
const Fuse: typeof OurFuse = createRequire(import.meta.url)(module);

/** The API hides the requests, so calls stand for them. A lookup that finds its name counts as a GETATTR. */
const requests = { LOOKUP: 0, GETATTR: 0, CREATE: 0, OPEN: 0, READ: 0, WRITE: 0, RELEASE: 0, UNLINK: 0, OPENDIR: 0 };
const store = new Store();
const descriptors = new Map<number, File>();
let nextDescriptor = 1;

function open(file: File): number {
  descriptors.set(nextDescriptor, file);
  return nextDescriptor++;
}

const fuse = new Fuse(mountpoint, {
  getattr(path, cb) {
    const file = store.find(path);
    requests[file ? "GETATTR" : "LOOKUP"]++;
    return file ? cb(0, file.attributes()) : cb(Fuse.ENOENT);
  },
  create(path, mode, cb) {
    requests.CREATE++;
    cb(0, open(store.create(path.slice(1), mode)));
  },
  open(path, _flags, cb) {
    requests.OPEN++;
    cb(0, open(store.find(path) as File));
  },
  read(_path, fd, buffer, length, position, cb) {
    requests.READ++;
    cb((descriptors.get(fd) as File).read(position, length).copy(buffer));
  },
  write(_path, fd, buffer, _length, position, cb) {
    requests.WRITE++;
    cb((descriptors.get(fd) as File).write(position, buffer));
  },
  release(_path, fd, cb) {
    requests.RELEASE++;
    descriptors.delete(fd);
    cb(0);
  },
  unlink(path, cb) {
    requests.UNLINK++;
    store.files.delete(path.slice(1));
    cb(0);
  },
  // An unlink that overtakes the release arrives as a rename.
  rename(source, destination, cb) {
    store.files.set(destination.slice(1), store.find(source) as File);
    store.files.delete(source.slice(1));
    cb(0);
  },
  readdir(_path, cb) {
    requests.OPENDIR++;
    cb(0, [...store.files.keys()]);
  },
});

await promisify(fuse.mount).call(fuse);
console.log(JSON.stringify({ version }));
for await (const _usage of createInterface({ input: process.stdin })) {
  const { user, system } = process.cpuUsage();
  console.log(JSON.stringify({ cpuSeconds: (user + system) / 1e6, requests } satisfies Usage));
}
await promisify(fuse.unmount).call(fuse);
