import Fuse, { type OPERATIONS } from "fuse-native";
import type Own from "fusewire/fuse-native";

const operations: OPERATIONS = { fsync: (_path, datasync, _fd, cb) => cb((datasync satisfies boolean) ? 0 : -1) };
const options: Own.OPTIONS = { mkdir: true };
export const fuse: Own = new Fuse("mnt", operations, options);
