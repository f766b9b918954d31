// The mount options, and the rules with which any public function checks its own.
export * from "./conflicts.ts";
export { conflictWith, refuseConflicts, refuseUnusable } from "./conflicts.ts";
export * from "./id-ranges.ts";
export { type IdMaps, parseIdRanges } from "./id-ranges.ts";
export * from "./numbers.ts";
export { parseDecimal, parseInteger, parseOctal, parseSize } from "./numbers.ts";
export * from "./rules.ts";
export {
  callback,
  checkOptionsOf,
  checkPaths,
  filePath,
  flag,
  integer,
  isPath,
  LONGEST_TIMER_SECONDS,
  OptionError,
  oneOf,
  permissions,
  type Rule,
  seconds,
  timeLimit,
} from "./rules.ts";
export * from "./table.ts";
export {
  type AnyOptions,
  type AttachOptions,
  checkOptions,
  type ErrorHandler,
  type KernelOptions,
  MAX_WRITE,
  type MethodOptions,
  MOST_THREADS,
  type MountOptions,
  type MountpointOptions,
  OPTIONS,
  type Placement,
  type Propagation,
  type PropagationType,
  type WaitingOptions,
} from "./table.ts";
export * from "./text.ts";
export {
  escapeOption,
  isRemountable,
  mountOptionLike,
  type OptionTexts,
  optionHelp,
  parseOptionLists,
  spelled,
  splitOptions,
} from "./text.ts";
