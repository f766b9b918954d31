// fusewire/fuse-native: a drop-in for the fuse-native package.
import { Fuse } from "./fuse.ts";

export type { OPERATIONS, OPTIONS, Stats } from "./fork-types.ts";
export type { Callback, Operations, Options, Stat, Statfs } from "./types.ts";
// Node hands the export named "module.exports" to `require`.
export { Fuse as default, Fuse as "module.exports" };
