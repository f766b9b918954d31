// The types that fuse-native's forks declare, under their names, so that programs written for those still compile.
import type { Callback, Operations, Options } from "./types.ts";

/** A `Stat` with every field. */
export interface Stats
  extends Record<"mode" | "uid" | "gid" | "size" | "dev" | "nlink" | "ino" | "rdev" | "blksize" | "blocks", number>,
    Record<"atime" | "mtime" | "ctime", Date> {}

/** As `Operations`. Only the declarations differ: `datasync` is still 0 or 1, and the times are still milliseconds. */
export interface OPERATIONS extends Omit<Operations, "fsync" | "fsyncdir" | "utimens" | "create"> {
  fsync?(path: string, datasync: boolean, fd: number, cb: Callback): void;
  fsyncdir?(path: string, datasync: boolean, fd: number, cb: Callback): void;
  utimens?(path: string, atime: Date, mtime: Date, cb: Callback): void;
  create?(path: string, mode: number, cb: Callback<[fd: number, ignored: number]>): void;
}

type Retyped = "defaultPermissions" | "blkdev" | "timeout" | "umask";
type NamedOptions = { [Name in keyof Options as string extends Name ? never : Name]: Options[Name] };

/** As `Options`. Those that it lacks, which are for other systems or ask for what is always so, are ignored. */
export interface OPTIONS extends Omit<NamedOptions, Retyped> {
  defaultPermissions?: boolean | string;
  blkdev?: boolean | string;
  timeout?: number;
  umask?: number;
  acAttrTimeout?: number;
  blksize?: number;
  userId?: number;
  nonEmpty?: boolean;
  displayFolder?: boolean | string;
  name?: string;
  mnt?: string;
  volname?: string;
  volicon?: boolean | string;
}
