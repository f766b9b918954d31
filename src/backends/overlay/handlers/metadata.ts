import { constants } from "node:fs";
import { INVALID_UIDGID } from "../../../../protocol/constants.ts";
import { andThen } from "../../../filesystem/awaitable.ts";
import { errno } from "../../../filesystem/errors.ts";
import { isAclName } from "../../../filesystem/posix-acl.ts";
import type { InodeRequest, XattrFields } from "../../../filesystem/requests.ts";
import { fstatfs, type Stat } from "../../../sys/stat.ts";
import { checkAccess, statOf } from "../../host/attributes.ts";
import { changeAttributes } from "../../host/changing.ts";
import { readTarget } from "../../host/names.ts";
import { acting } from "../../host/rights.ts";
import { removeXattr, writeXattr } from "../../host/xattrs.ts";
import { listedFor } from "../../trusted-xattrs.ts";
import { visibleXattrs } from "../copy-up/attributes.ts";
import type { CopyUp } from "../copy-up/index.ts";
import { readXattrDespiteMode } from "../deputy/own-files.ts";
import { isPrivateXattr } from "../layers/markers.ts";
import type { Handlers } from "../merged/node.ts";
import type { Stack } from "../merged/stack.ts";

const CHANGES = ["mode", "uid", "gid", "size", "atime", "mtime"] as const;

export function metadataHandlers(stack: Stack, copyUp: CopyUp): Handlers {
  const { table } = stack;
  const reading = <Result>({ inode, caller }: InodeRequest, use: (fd: number) => Result) =>
    stack.reachAs(table.get(inode), caller, false, use);

  function getattr({ inode, caller }: InodeRequest): Stat {
    const node = table.get(inode);
    return node.show(stack.reach(node, caller, (fd, stat) => stat ?? statOf(fd)));
  }

  /** `mustExist` is checked first, so that a call that is bound to fail copies nothing. */
  function changeXattr(
    request: InodeRequest & XattrFields,
    mustExist: boolean | undefined,
    change: (fd: number) => void,
  ) {
    const { inode, name, caller } = request;
    const node = table.get(inode);
    stack.writable();
    if (isPrivateXattr(name)) throw errno("EPERM", "this xattr is the overlay's own");
    const { callers } = stack.host;
    // Whether there can be an ACL is for the upper filesystem to say.
    if (node.isUpper || !isAclName(name))
      callers.checkXattrChange(caller, name, (use) => stack.reachOwned(node, caller, use));
    else if (caller.uid !== INVALID_UIDGID) callers.requireOwner(caller, getattr(request).uid);
    if (!node.isUpper && mustExist !== undefined) {
      const exists = stack.reach(node, caller, (fd) => visibleXattrs(fd).includes(name));
      if (exists !== mustExist) throw errno(exists ? "EEXIST" : "ENODATA");
    }
    return andThen(copyUp.node(node, caller), () => stack.reachAs(node, caller, true, change));
  }

  return {
    getattr,
    statx: getattr,

    setattr(request) {
      const node = table.get(request.inode);
      const { handle, uid, gid, size, caller } = request;
      // Anybody may call chown(-1, -1), and must not fill the upper layer with it.
      if (!node.isUpper && CHANGES.every((field) => request[field] === undefined)) {
        stack.writable();
        return getattr(request);
      }
      // A change of owner may yet be refused, and then the content must be whole.
      const kept = uid === undefined && gid === undefined ? size : undefined;
      const change = (fd: number) => changeAttributes(fd, request);
      return andThen(copyUp.node(node, caller, kept), () =>
        node.show(handle ? acting(handle.rights, () => change(handle.fd)) : stack.reachAs(node, caller, true, change)),
      );
    },

    access({ inode, mask, caller }) {
      const node = table.get(inode);
      if (mask & constants.W_OK) stack.writable();
      // A lower file is never written, so its filesystem may well be read-only.
      const asked = node.isUpper ? mask : mask & ~constants.W_OK;
      stack.reach(node, caller, (fd) => checkAccess(fd, asked));
    },

    readlink: (request) => reading(request, readTarget),
    statfs: () => table.root.reach(fstatfs),
    getxattr: (request) =>
      isPrivateXattr(request.name) ? undefined : reading(request, (fd) => readXattrDespiteMode(fd, request.name)),
    listxattr: (request) => listedFor(request.caller, reading(request, visibleXattrs)),

    setxattr(request) {
      const { mustCreate, mustReplace } = request;
      return changeXattr(request, mustCreate || mustReplace ? mustReplace : undefined, (fd) => writeXattr(fd, request));
    },

    removexattr(request) {
      const { inode, name, caller } = request;
      const wasUpper = table.get(inode).isUpper;
      return changeXattr(request, true, (fd) => {
        // One that could not be copied is gone already.
        if (wasUpper || visibleXattrs(fd).includes(name)) removeXattr(fd, name, caller);
      });
    },
  };
}
