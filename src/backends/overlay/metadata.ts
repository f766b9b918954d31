import { constants } from "node:fs";
import { andThen } from "../../filesystem/awaitable.ts";
import { errno } from "../../filesystem/errors.ts";
import type { InodeRequest, XattrFields } from "../../filesystem/requests.ts";
import { fstatfs } from "../../sys/stat.ts";
import { changeAttributes, checkAccess } from "../host/attributes.ts";
import { readTarget } from "../host/names.ts";
import { readXattr, removeXattr, writeXattr } from "../host/xattrs.ts";
import { listedFor } from "../trusted-xattrs.ts";
import type { CopyUp } from "./copy-up.ts";
import { visibleXattrs } from "./copying.ts";
import type { Handlers } from "./handlers.ts";
import { isPrivateXattr } from "./markers.ts";
import type { Stack } from "./stack.ts";

export function metadataHandlers(stack: Stack, copyUp: CopyUp): Handlers {
  const { table } = stack;
  const getattr = ({ inode }: InodeRequest) => table.get(inode).stat();

  /** `mustExist` is checked first, so that a call that is bound to fail copies nothing. */
  function changeXattr(
    { inode, name, caller }: InodeRequest & XattrFields,
    mustExist: boolean | undefined,
    change: (fd: number) => void,
  ) {
    const node = table.get(inode);
    stack.writable();
    if (isPrivateXattr(name)) throw errno("EPERM", "this xattr is the overlay's own");
    if (!node.isUpper && mustExist !== undefined) {
      const exists = node.reach((fd) => readXattr(fd, name)) !== undefined;
      if (exists !== mustExist) throw errno(exists ? "EEXIST" : "ENODATA");
    }
    return andThen(copyUp.node(node, caller), () => node.reach(change));
  }

  return {
    getattr,
    statx: getattr,

    setattr(request) {
      const node = table.get(request.inode);
      const { handle, uid, gid, size, caller } = request;
      // A change of owner may yet be refused, and then the content must be whole.
      const kept = uid === undefined && gid === undefined ? size : undefined;
      const change = (fd: number) => changeAttributes(fd, request);
      return andThen(copyUp.node(node, caller, kept), () => node.show(handle ? change(handle.fd) : node.reach(change)));
    },

    access({ inode, mask }) {
      const node = table.get(inode);
      if (mask & constants.W_OK) stack.writable();
      // A lower file is never written, so its filesystem may well be read-only.
      const asked = node.isUpper ? mask : mask & ~constants.W_OK;
      node.reach((fd) => checkAccess(fd, asked));
    },

    readlink: ({ inode }) => table.get(inode).reach(readTarget),
    statfs: () => table.root.reach(fstatfs),
    getxattr: ({ inode, name }) =>
      isPrivateXattr(name) ? undefined : table.get(inode).reach((fd) => readXattr(fd, name)),
    listxattr: ({ inode, caller }) => listedFor(caller, table.get(inode).reach(visibleXattrs)),

    setxattr(request) {
      const { mustCreate, mustReplace } = request;
      return changeXattr(request, mustCreate || mustReplace ? mustReplace : undefined, (fd) => writeXattr(fd, request));
    },
    removexattr: (request) => changeXattr(request, true, (fd) => removeXattr(fd, request.name)),
  };
}
