import { Errno } from "../../../protocol/errno.ts";
import { decodeName } from "../../../protocol/names.ts";
import { Capability, isCapable } from "../../filesystem/credentials.ts";
import { CAPABILITY_XATTR } from "../../filesystem/modes.ts";
import type { Caller, SetxattrFields } from "../../filesystem/requests.ts";
import { check } from "../../sys/descriptors.ts";
import { getxattr, listxattr, removexattr, setxattr, XattrFlag } from "../../sys/metadata.ts";
import { cString } from "../../sys/strings.ts";

/** Linux carries no larger value, and no longer list of names. */
const scratch = Buffer.alloc(65_536);
/** The kernel allocates and clears as much as it is offered, so a small size is tried first. */
const USUAL_SIZE = 1024;

function fetch(call: (size: number) => number): number {
  const length = call(USUAL_SIZE);
  return length === -Errno.ERANGE ? call(scratch.length) : length;
}

export function readXattr(fd: number, name: string): Buffer | undefined {
  const key = cString(name);
  const length = fetch((size) => getxattr(fd, key, scratch, size));
  return length === -Errno.ENODATA ? undefined : Buffer.from(scratch.subarray(0, check(length, "getxattr")));
}

export function xattrNames(fd: number): string[] {
  const length = fetch((size) => listxattr(fd, scratch, size));
  return decodeName(scratch, 0, check(length, "listxattr")).split("\0").slice(0, -1);
}

export function writeXattr(fd: number, { name, value, mustCreate, mustReplace }: SetxattrFields): void {
  const flags = (mustCreate ? XattrFlag.CREATE : 0) | (mustReplace ? XattrFlag.REPLACE : 0);
  check(setxattr(fd, cString(name), value, value.length, flags), "setxattr");
}

export function removeXattr(fd: number, name: string, caller: Caller): void {
  const result = removexattr(fd, cString(name));
  // Without CAP_SETFCAP, this is the kernel preparing a write or chown. The host then does it too, for anybody.
  if (result === -Errno.EPERM && name === CAPABILITY_XATTR && !isCapable(caller, Capability.SETFCAP)) return;
  check(result, "removexattr");
}
