// fusewire/mounts: the mount table, mount namespaces, and changes to mounts of any kind.

export type { PropagationType } from "../../options/index.ts";
export { MountError } from "../errors.ts";
export type { MountEntry } from "./entry.ts";
export { type MountNamespace, mountNamespaces } from "./namespaces.ts";
export {
  bindMount,
  moveMount,
  type RecursionOptions,
  type RemountOptions,
  remount,
  setPropagation,
} from "./operations.ts";
export { type MountTableOptions, mountTable } from "./read.ts";
