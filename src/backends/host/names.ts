import { OpenFlag, RenameFlag } from "../../../protocol/call-flags.ts";
import { Errno } from "../../../protocol/errno.ts";
import { decodeName } from "../../../protocol/names.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RenameFields } from "../../filesystem/requests.ts";
import { AT_FDCWD, AtFlag, linkat, NO_NAME, openat, pathOfDescriptor, readlinkat } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { cString } from "../../sys/strings.ts";

/** One name as C takes it. Throws EINVAL for anything that could lead out of its directory. */
export function hostName(name: string): Buffer {
  if (name === "" || name === "." || name === ".." || name.includes("/")) {
    throw errno("EINVAL", "not the name of a directory entry");
  }
  return cString(name);
}

/** An O_PATH descriptor for whatever has the name, or undefined. It opens no device, FIFO or symlink's target. */
export function hold(directory: number, name: Uint8Array): number | undefined {
  const fd = openat(directory, name, OpenFlag.O_PATH | OpenFlag.O_NOFOLLOW);
  return fd === -Errno.ENOENT ? undefined : check(fd, "open");
}

/** Opens the file behind a descriptor afresh. A failure is a negative errno. */
export function reopen(fd: number, flags: number): number {
  return openat(AT_FDCWD, pathOfDescriptor(fd), flags);
}

/** Gives the file behind a descriptor another name. */
export function addLink(fd: number, directory: number, name: Uint8Array): void {
  check(linkat(AT_FDCWD, pathOfDescriptor(fd), directory, name, AtFlag.SYMLINK_FOLLOW), "link");
}

const target = Buffer.alloc(4096);

export function readTarget(symlink: number): string {
  const length = readlinkat(symlink, NO_NAME, target, target.length);
  // Without a name, this is how the call says that the file is no symlink.
  if (length === -Errno.ENOENT) throw errno("EINVAL");
  return decodeName(target, 0, check(length, "readlink"));
}

export function renameFlags({ noReplace, exchange, whiteout }: RenameFields): number {
  return (
    (noReplace ? RenameFlag.NOREPLACE : 0) | (exchange ? RenameFlag.EXCHANGE : 0) | (whiteout ? RenameFlag.WHITEOUT : 0)
  );
}
