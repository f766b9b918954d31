export {
  type Attributes,
  type DirectoryEntry,
  type Entry,
  FileType,
  now,
  ROOT_INODE,
  type Time,
  typeOf,
  type Usage,
} from "./filesystem/attributes.ts";
export { type ErrnoError, errno } from "./filesystem/errors.ts";
export type { Filesystem, Listing, RequestOf } from "./filesystem/filesystem.ts";
export type { Caller, Connection, Lock } from "./filesystem/requests.ts";
