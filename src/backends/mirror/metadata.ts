import { INVALID_UIDGID } from "../../../protocol/constants.ts";
import { errno } from "../../filesystem/errors.ts";
import type { RequestOf } from "../../filesystem/filesystem.ts";
import type { InodeRequest, IoctlResult, XattrFields } from "../../filesystem/requests.ts";
import { check, ioctl } from "../../sys/descriptors.ts";
import { fstatfs, type Stat } from "../../sys/stat.ts";
import { checkAccess, statOf } from "../host/attributes.ts";
import { changeAttributes } from "../host/changing.ts";
import type { HostFile } from "../host/file.ts";
import { readTarget } from "../host/names.ts";
import { acting, type Callers } from "../host/rights.ts";
import { readXattr, removeXattr, writeXattr, xattrNames } from "../host/xattrs.ts";
import { listedFor } from "../trusted-xattrs.ts";
import { reach, reachToChange, reachToRead } from "./reach.ts";
import type { Handlers, NodeTable } from "./table.ts";

const READING = { FS_IOC_GETFLAGS: 0x80086601, FS_IOC_FSGETXATTR: 0x801c581f };
const CHANGING = { FS_IOC_SETFLAGS: 0x40086602, FS_IOC_FSSETXATTR: 0x401c5820 };
/** The size of the larger argument, struct fsxattr. */
const ARGUMENT_BYTES = 28;

/**
 * The ioctls of lsattr(1) and chattr(1). No other is passed on: it would run with the server's rights, and most hold
 * pointers or descriptors.
 */
function inodeFlags(callers: Callers, request: RequestOf<"ioctl", HostFile, HostFile>): IoctlResult {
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

const current = (fd: number, stat?: Stat) => stat ?? statOf(fd);

export function metadataHandlers(table: NodeTable): Handlers {
  const { callers } = table.host;
  const reading = <Result>({ inode, caller }: InodeRequest, use: (fd: number) => Result) =>
    reachToRead(table, table.get(inode), caller, use);

  function getattr({ inode, caller }: InodeRequest): Stat {
    const node = table.get(inode);
    // fstat(2) names no handle, and must work on an open directory whatever became of it.
    const { held } = node;
    return node.show(held === undefined ? reach(table, node, caller, current) : statOf(held));
  }

  function changeXattr({ inode, name, caller }: InodeRequest & XattrFields, change: (fd: number) => void): void {
    const node = table.get(inode);
    callers.checkXattrChange(caller, name, (use) => reach(table, node, caller, use));
    reachToChange(table, node, caller, change);
  }

  return {
    getattr,
    statx: getattr,
    setattr(request) {
      const { inode, handle, caller } = request;
      const node = table.get(inode);
      const change = (fd: number) => node.show(changeAttributes(fd, request));
      return handle ? acting(handle.rights, () => change(handle.fd)) : reachToChange(table, node, caller, change);
    },
    access: (request) => reading(request, (fd) => checkAccess(fd, request.mask)),
    readlink: (request) => reading(request, readTarget),
    statfs: ({ inode, caller }) => reach(table, table.get(inode), caller, fstatfs),
    getxattr: (request) => reading(request, (fd) => readXattr(fd, request.name)),
    listxattr: (request) => listedFor(request.caller, reading(request, xattrNames)),
    setxattr: (request) => changeXattr(request, (fd) => writeXattr(fd, request)),
    removexattr: (request) => changeXattr(request, (fd) => removeXattr(fd, request.name, request.caller)),
    ioctl: (request) => inodeFlags(callers, request),
  };
}
