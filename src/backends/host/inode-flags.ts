// The ioctls of lsattr(1) and chattr(1). No other is passed on: it would run with the server's rights, and most hold
// pointers or descriptors.
import { INVALID_UIDGID } from "../../../protocol/constants.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { IoctlResult } from "../../filesystem/requests.ts";
import { check, ioctl } from "../../sys/descriptors.ts";
import { statOf } from "./attributes.ts";
import type { HostFile } from "./file.ts";
import { acting, type Callers } from "./rights.ts";

const READING = { FS_IOC_GETFLAGS: 0x80086601, FS_IOC_FSGETXATTR: 0x801c581f };
const CHANGING = { FS_IOC_SETFLAGS: 0x40086602, FS_IOC_FSSETXATTR: 0x401c5820 };
/** The size of the larger argument, struct fsxattr. */
const ARGUMENT_BYTES = 28;

export function inodeFlags(callers: Callers, request: RequestOf<"ioctl", HostFile, HostFile>): IoctlResult {
  const { handle, command, input, outputSize, caller } = request;
  const changes = Object.values(CHANGING).includes(command);
  if (!changes && !Object.values(READING).includes(command)) throw errno("ENOTTY");
  // Before Linux 5.13, which is older than `idmap`, the kernel checks nothing here.
  if (changes && caller.uid !== INVALID_UIDGID) callers.requireOwner(caller, statOf(handle.fd).uid);
  const argument = Buffer.alloc(ARGUMENT_BYTES);
  input.copy(argument);
  check(
    acting(changes ? callers.ownRights(caller) : undefined, () => ioctl(handle.fd, command, argument)),
    "ioctl",
  );
  return { output: argument.subarray(0, outputSize) };
}
