// Mount options in the forms that the kernel takes.

import { maxPagesFor, readLimitOf, type TransferLimits } from "../dispatch/connection/index.ts";
import { FileType } from "../filesystem/attributes.ts";
import { type KernelOptions, MAX_WRITE, type MethodOptions, type Propagation } from "../options/index.ts";
import { pageSize } from "../sys/memory.ts";
import { MountFlag } from "../sys/mounts/mount.ts";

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
