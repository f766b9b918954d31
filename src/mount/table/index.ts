export { MountError } from "../errors.ts";
export type { MountEntry } from "./entry.ts";
export { type MountNamespace, mountNamespaces } from "./namespaces.ts";
export {
  bindMount,
  moveMount,
  type PropagationType,
  type RecursionOptions,
  type RemountOptions,
  remount,
  setPropagation,
} from "./operations.ts";
export { mountTable, type TableOptions } from "./read.ts";
