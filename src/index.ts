export type { ErrnoName } from "../protocol/errno.ts";
export { type MemoryOptions, memory } from "./backends/memory/index.ts";
export { type MirrorOptions, mirror } from "./backends/mirror/index.ts";
export { fromNodeFs } from "./backends/node-fs/index.ts";
export { type OverlayOptions, overlay } from "./backends/overlay/index.ts";
export { fromStore } from "./backends/store/index.ts";
export type { StoreOptions } from "./backends/store/options.ts";
export type { Store, StoreBody, StoredObject, StoreRequestOf, StoreUpload } from "./backends/store/store.ts";
export { type Tree, type TreeFileOptions, type TreeNode, tree } from "./backends/tree/index.ts";
export type { Latency, MountStats, OperationStats } from "./dispatch/observers/index.ts";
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
export type { Awaitable } from "./filesystem/awaitable.ts";
export { type ErrnoError, errno } from "./filesystem/errors.ts";
export type { Filesystem, Listing, RequestOf } from "./filesystem/filesystem.ts";
export type { Notify } from "./filesystem/notify.ts";
export { fromPaths } from "./filesystem/paths/from-paths.ts";
export type {
  PathAttributes,
  PathDirectoryEntry,
  PathFilesystem,
  PathRequest,
  PathRequestOf,
} from "./filesystem/paths/path-filesystem.ts";
export type { Caller, Connection, Created, Lock, Opened, OpenedDirectory, ReadResult } from "./filesystem/requests.ts";
export { type Intercepted, wrap } from "./filesystem/wrap.ts";
export { MountError } from "./mount/errors.ts";
export { type UnmountOptions, unmount } from "./mount/unmount.ts";
export { type MountOptions, OptionError } from "./options/index.ts";
export type { CloseReason, Mounted } from "./server/index.ts";
export {
  mount,
  mountInWorker,
  mountSupervised,
  type SupervisedMount,
  type SupervisedMountOptions,
  type WorkerMountOptions,
} from "./server/index.ts";
