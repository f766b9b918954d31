import { MAX_WRITE } from "../dispatch/settings.ts";
import { maxPagesFor, readLimitOf, type TransferLimits } from "../dispatch/transfer-limits.ts";
import { FileType } from "../filesystem/attributes.ts";
import { pageSize } from "../sys/memory.ts";
import { MountFlag } from "../sys/mount.ts";

/** What the kernel is told when mounting. */
export interface KernelOptions {
  /** Refuse every change with EROFS. Default false. */
  readonly readOnly?: boolean | undefined;
  /** Let other users, root among them, use the mount. Default false. */
  readonly allowOther?: boolean | undefined;
  /** Have the kernel check permissions by mode, owner and ACL. If off, that is the filesystem's job. Default true. */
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
  /** When reading moves the access time. That is the filesystem's job, so `init` is told. Default "relatime". */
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

type Method = "auto" | "syscall" | "fsmount" | "fusermount";
export const METHODS: readonly Method[] = ["auto", "syscall", "fsmount", "fusermount"];

/** As in mount_namespaces(7). */
export type PropagationType = "shared" | "slave" | "private" | "unbindable";
/** With an `r` before it, a type is also given to the mounts below. */
export type Propagation = PropagationType | `r${PropagationType}`;

const { SHARED, SLAVE, PRIVATE, UNBINDABLE, REC } = MountFlag;
export const PROPAGATION_FLAGS: Readonly<Record<Propagation, number>> = {
  shared: SHARED,
  slave: SLAVE,
  private: PRIVATE,
  unbindable: UNBINDABLE,
  rshared: SHARED | REC,
  rslave: SLAVE | REC,
  rprivate: PRIVATE | REC,
  runbindable: UNBINDABLE | REC,
};

/** How the mount is made. */
export interface MethodOptions {
  /** mount(2), the new mount API or fusermount3. Default "auto": mount(2), and fusermount3 if that is not permitted. */
  readonly method?: Method | undefined;
  /** Serve this mounted /dev/fuse descriptor, and close it at the end. A mountpoint of `/dev/fd/N` says the same. */
  readonly fd?: number | undefined;
  /** Keep a process on watch that removes the mount if this one is killed. Default false. */
  readonly autoUnmount?: boolean | undefined;
  /** As in mount_namespaces(7). Needs CAP_SYS_ADMIN. Default: shared below a shared mount, otherwise private. */
  readonly propagation?: Propagation | undefined;
  /**
   * Show the filesystem's owners as other ids: the path of a user namespace, or ranges such as `"b:0:1000:1"`
   * (u, g or b for both : id in the filesystem : id shown : count). Needs CAP_SYS_ADMIN and Linux 6.12.
   * Handlers then get the caller's mapped ids when creating, and 4294967295 in other requests. Default: no mapping.
   */
  readonly idmap?: string | undefined;
}

export type AttachOptions = KernelOptions & MountpointOptions & MethodOptions;

export const DEFAULT_NAME = "fusewire";

const NAMED_FLAGS = {
  ro: MountFlag.RDONLY,
  nosuid: MountFlag.NOSUID,
  nodev: MountFlag.NODEV,
  noexec: MountFlag.NOEXEC,
  nosymfollow: MountFlag.NOSYMFOLLOW,
  sync: MountFlag.SYNCHRONOUS,
  dirsync: MountFlag.DIRSYNC,
  nodiratime: MountFlag.NODIRATIME,
  lazytime: MountFlag.LAZYTIME,
  noatime: MountFlag.NOATIME,
  strictatime: MountFlag.STRICTATIME,
};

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

/** Left out where INIT's count of pages says the same. Below one page, the kernel's read-ahead would get nowhere. */
function maxReadOption(limits: TransferLimits): string[] {
  const bytes = Math.max(readLimitOf(limits), pageSize());
  const implied = maxPagesFor(limits.maxWrite ?? MAX_WRITE) * pageSize();
  return limits.maxRead === undefined && bytes === implied ? [] : [`max_read=${bytes}`];
}

/** The options that the FUSE driver parses. None holds a user's text: names travel as arguments of their own. */
export function driverOptions(options: KernelOptions & TransferLimits): string[] {
  return [
    ...(options.defaultPermissions === false ? [] : ["default_permissions"]),
    ...(options.allowOther ? ["allow_other"] : []),
    ...maxReadOption(options),
  ];
}

/** Those, and the ones that tie a mount to an open device and to this user. */
export function connectionOptions(fd: number, options: KernelOptions): string[] {
  return [
    `fd=${fd}`,
    `rootmode=${FileType.directory.toString(8)}`,
    `user_id=${process.geteuid?.()}`,
    `group_id=${process.getegid?.()}`,
    ...driverOptions(options),
  ];
}

/** The mount(8) names of the flags that are set, in the spelling of the mount table. */
export function flagNames(flags: number): string[] {
  return Object.entries(NAMED_FLAGS).flatMap(([name, flag]) => (flags & flag ? [name] : []));
}

/** The descriptor that is already mounted, if the arguments name one. */
export function givenDescriptor(mountpoint: string, { fd }: MethodOptions): number | undefined {
  const digits = /^\/dev\/fd\/(\d{1,9})$/.exec(mountpoint)?.[1];
  return fd ?? (digits === undefined ? undefined : Number(digits));
}
