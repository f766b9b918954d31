import { MountFlag } from "../sys/mount.ts";

/** What the kernel is told when mounting. */
export interface KernelOptions {
  /** Refuse every change with EROFS. Default false. */
  readonly readOnly?: boolean | undefined;
  /** Let other users, root among them, use the mount. Default false. */
  readonly allowOther?: boolean | undefined;
  /** Have the kernel check permissions by mode and owner. If off, that is the filesystem's job. Default true. */
  readonly defaultPermissions?: boolean | undefined;
  /** The source that `mount` and `df` show. Default "fusewire". */
  readonly fsname?: string | undefined;
  /** The type is shown as `fuse.SUBTYPE`. Default "fusewire". */
  readonly subtype?: string | undefined;
  /** Let device nodes be opened. Default false. */
  readonly dev?: boolean | undefined;
  /** Honour set-id bits on execution. Default false. */
  readonly suid?: boolean | undefined;
  /** Let programs be run. Default true. */
  readonly exec?: boolean | undefined;
  /** Follow symlinks in paths. Default true. */
  readonly symfollow?: boolean | undefined;
  /** Send an fsync after every write. Default false. */
  readonly sync?: boolean | undefined;
  /** Mark directory changes as synchronous. Default false. */
  readonly dirsync?: boolean | undefined;
  /** The access time rule in the mount table. Keeping access times is the filesystem's job. Default "relatime". */
  readonly atime?: "relatime" | "noatime" | "strictatime" | undefined;
  /** Apply that rule to directories. Default true. */
  readonly diratime?: boolean | undefined;
  /** Let the kernel delay writing times back. Default false. */
  readonly lazytime?: boolean | undefined;
  /** The most bytes in one read. Default: `maxWrite`. */
  readonly maxRead?: number | undefined;
}

/** What may be done to the mountpoint first. */
export interface MountpointOptions {
  /** Create it, with its parents, if it is missing. Default false. */
  readonly mkdir?: boolean | undefined;
  /** Unmount a FUSE mount there whose server has died. A live one is never touched. Default false. */
  readonly clearDead?: boolean | undefined;
}

export const DEFAULT_NAME = "fusewire";

const ATIME_FLAGS = { relatime: MountFlag.RELATIME, noatime: MountFlag.NOATIME, strictatime: MountFlag.STRICTATIME };

export function mountFlags(options: KernelOptions): number {
  return (
    (options.readOnly ? MountFlag.RDONLY : 0) |
    (options.suid ? 0 : MountFlag.NOSUID) |
    (options.dev ? 0 : MountFlag.NODEV) |
    (options.exec === false ? MountFlag.NOEXEC : 0) |
    (options.symfollow === false ? MountFlag.NOSYMFOLLOW : 0) |
    (options.sync ? MountFlag.SYNCHRONOUS : 0) |
    (options.dirsync ? MountFlag.DIRSYNC : 0) |
    (options.diratime === false ? MountFlag.NODIRATIME : 0) |
    (options.lazytime ? MountFlag.LAZYTIME : 0) |
    ATIME_FLAGS[options.atime ?? "relatime"]
  );
}

/** The options that the FUSE driver parses. None holds a user's text: names travel as arguments of their own. */
export function driverOptions(options: KernelOptions): string[] {
  return [
    ...(options.defaultPermissions === false ? [] : ["default_permissions"]),
    ...(options.allowOther ? ["allow_other"] : []),
    ...(options.maxRead === undefined ? [] : [`max_read=${options.maxRead}`]),
  ];
}
