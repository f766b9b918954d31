// One fuse-native program, served by whichever module it is given. It ends with its input.
//
//   node fuse-native-program.ts MODULE MOUNTPOINT
import { once } from "node:events";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import type OurFuse from "../../src/compat/index.ts";
import { type File, Store } from "../backends/store.ts";

const [module, mountpoint] = process.argv.slice(2) as [string, string];
const Fuse: typeof OurFuse = createRequire(import.meta.url)(module);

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
    return file ? cb(0, file.attributes()) : cb(Fuse.ENOENT);
  },
  create(path, mode, cb) {
    cb(0, open(store.create(path.slice(1), mode)));
  },
  open(path, _flags, cb) {
    cb(0, open(store.find(path) as File));
  },
  read(_path, fd, buffer, length, position, cb) {
    cb((descriptors.get(fd) as File).read(position, length).copy(buffer));
  },
  write(_path, fd, buffer, _length, position, cb) {
    cb((descriptors.get(fd) as File).write(position, buffer));
  },
  release(_path, fd, cb) {
    descriptors.delete(fd);
    cb(0);
  },
  unlink(path, cb) {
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
    cb(0, [...store.files.keys()]);
  },
});

await promisify(fuse.mount).call(fuse);
await once(process.stdin.resume(), "end");
process.exit();
