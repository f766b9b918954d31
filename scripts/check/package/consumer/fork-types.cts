import Fuse from "@cocalc/fuse-native";

class Handlers {
  fsync(_path: string, _datasync: boolean, _fd: number, cb: (code: number) => void) {
    cb(Fuse.ENOSYS);
  }
  getattr(_path: string, cb: (code: number, stat?: Fuse.Stats) => void) {
    cb(Fuse.ENOENT);
  }
}

const options: Fuse.OPTIONS = { force: true, nonEmpty: true, defaultPermissions: "true" };
const fuse: Fuse = new Fuse("mnt", new Handlers(), options);

// @ts-expect-error
new Fuse("mnt", { fsync(_path: string, _datasync: string) {} });

export = fuse;
