import type { InodeRequest, XattrFields } from "../../filesystem/requests.ts";
import { fstatfs, type Stat } from "../../sys/stat.ts";
import { checkAccess, statOf } from "../host/attributes.ts";
import { changeAttributes } from "../host/changing.ts";
import { inodeFlags } from "../host/inode-flags.ts";
import { readTarget } from "../host/names.ts";
import { acting } from "../host/rights.ts";
import { readXattr, removeXattr, writeXattr, xattrNames } from "../host/xattrs.ts";
import { listedFor } from "../trusted-xattrs.ts";
import type { Handlers } from "./handlers.ts";
import { reach, reachToChange, reachToRead } from "./reach.ts";
import type { NodeTable } from "./table.ts";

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
