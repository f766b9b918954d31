import { MountFlag } from "../../sys/mount.ts";

/** The options that belong to a filesystem and that mount(2) takes as flags, in the order of mountinfo. */
export const SUPER_FLAGS = { sync: MountFlag.SYNCHRONOUS, dirsync: MountFlag.DIRSYNC, lazytime: MountFlag.LAZYTIME };
