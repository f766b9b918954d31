// The new mount API, through ffi-rs. Each call gives its result or a negative errno.
import { Struct } from "typed-struct";
import { callInBackground } from "./mount.ts";

/** The same on every architecture. */
const Call = { move_mount: 429, fsopen: 430, fsconfig: 431, fsmount: 432, mount_setattr: 442 };
const Config = { SET_FLAG: 0, SET_STRING: 1, CMD_CREATE: 6 };
const CLOEXEC = 1;
const AT_FDCWD = -100;
const AT_EMPTY_PATH = 0x1000;
const MOVE_MOUNT_F_EMPTY_PATH = 4;
const MOUNT_ATTR_IDMAP = 0x100000n;

/** The flags that belong to a mount and not to its filesystem, by their mount(8) names. */
export const MOUNT_ATTRIBUTES: Readonly<Partial<Record<string, number>>> = {
  ro: 0x1,
  nosuid: 0x2,
  nodev: 0x4,
  noexec: 0x8,
  noatime: 0x10,
  strictatime: 0x20,
  nodiratime: 0x80,
  nosymfollow: 0x200000,
};

const MountAttr = new Struct("mount_attr")
  .BigUInt64LE("set")
  .BigUInt64LE("clear")
  .BigUInt64LE("propagation")
  .BigUInt64LE("userNamespace")
  .compile();

export function fsopen(type: string): Promise<number> {
  return callInBackground("syscall", [Call.fsopen, type, CLOEXEC]);
}

/** Sets a parameter, which is a flag if it has no value. */
export function fsconfig(context: number, key: string, value?: string): Promise<number> {
  const command = value === undefined ? Config.SET_FLAG : Config.SET_STRING;
  return callInBackground("syscall", [Call.fsconfig, context, command, key, value ?? 0, 0]);
}

export function createFilesystem(context: number): Promise<number> {
  return callInBackground("syscall", [Call.fsconfig, context, Config.CMD_CREATE, 0, 0, 0]);
}

export function fsmount(context: number, attributes: number): Promise<number> {
  return callInBackground("syscall", [Call.fsmount, context, CLOEXEC, attributes]);
}

export function mapIds(mount: number, userNamespace: number): Promise<number> {
  const bytes = Buffer.alloc(MountAttr.baseSize);
  Object.assign(new MountAttr(bytes), { set: MOUNT_ATTR_IDMAP, userNamespace: BigInt(userNamespace) });
  return callInBackground("syscall", [Call.mount_setattr, mount, "", AT_EMPTY_PATH, bytes, bytes.length]);
}

export function placeMount(mount: number, target: string): Promise<number> {
  return callInBackground("syscall", [Call.move_mount, mount, "", AT_FDCWD, target, MOVE_MOUNT_F_EMPTY_PATH]);
}
