import type { InodeRequest } from "../../filesystem/requests.ts";
import { fstatfs, type Stat } from "../../sys/stat.ts";
import { changeAttributes, checkAccess, statOf } from "../host/attributes.ts";
import { readTarget } from "../host/names.ts";
import { readXattr, removeXattr, writeXattr, xattrNames } from "../host/xattrs.ts";
import { listedFor } from "../trusted-xattrs.ts";
import type { Handlers } from "./handlers.ts";
import { reach } from "./reach.ts";
import type { NodeTable } from "./table.ts";

const current = (fd: number, stat?: Stat) => stat ?? statOf(fd);

export function metadataHandlers(table: NodeTable): Handlers {
  const on = <Result>(inode: number, use: (fd: number) => Result) => reach(table.root, table.get(inode), use);

  function getattr({ inode }: InodeRequest): Stat {
    const node = table.get(inode);
    // fstat(2) names no handle, and must work on an open directory whatever became of it.
    const { held } = node;
    return held === undefined ? reach(table.root, node, current) : statOf(held);
  }

  return {
    getattr,
    statx: getattr,
    setattr: (request) =>
      request.handle
        ? changeAttributes(request.handle.fd, request)
        : on(request.inode, (fd) => changeAttributes(fd, request)),
    access: ({ inode, mask }) => on(inode, (fd) => checkAccess(fd, mask)),
    readlink: ({ inode }) => on(inode, readTarget),
    statfs: ({ inode }) => on(inode, fstatfs),
    getxattr: ({ inode, name }) => on(inode, (fd) => readXattr(fd, name)),
    listxattr: ({ inode, caller }) => listedFor(caller, on(inode, xattrNames)),
    setxattr: (request) => on(request.inode, (fd) => writeXattr(fd, request)),
    removexattr: ({ inode, name }) => on(inode, (fd) => removeXattr(fd, name)),
  };
}
