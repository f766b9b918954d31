// The handlers of extended attributes.

import { nameLength } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { decodeAcl, isAclName } from "../../filesystem/posix-acl.ts";
import { listedFor } from "../trusted-xattrs.ts";
import { MAX_NAME_LENGTH, type Node } from "./node.ts";
import type { Store } from "./store.ts";
import { deleteXattr, MAX_XATTR_BYTES, putXattr, setAcl } from "./xattr-storage.ts";

const NAMESPACES = ["security.", "user.", "trusted."];

export function xattrHandlers(store: Store): Filesystem {
  return {
    getxattr({ inode, name }) {
      const node = store.node(inode);
      checkName(name);
      return node.xattrs?.values.get(name);
    },

    listxattr: ({ inode, caller }) => listedFor(caller, [...(store.node(inode).xattrs?.values.keys() ?? [])]),

    setxattr({ inode, name, value, mustCreate, mustReplace }) {
      const node = store.node(inode);
      checkChange(node, name);
      if (value.length > MAX_XATTR_BYTES) throw errno("E2BIG");
      if (isAclName(name)) {
        setAcl(store.space, node, name, decodeAcl(value));
      } else {
        const exists = node.xattrs?.values.has(name);
        if (exists && mustCreate) throw errno("EEXIST");
        if (!exists && mustReplace) throw errno("ENODATA");
        putXattr(store.space, node, name, value);
      }
      node.markChanged();
    },

    removexattr({ inode, name }) {
      const node = store.node(inode);
      checkChange(node, name);
      if (isAclName(name)) setAcl(store.space, node, name, []);
      else if (!deleteXattr(store.space, node, name)) throw errno("ENODATA");
      node.markChanged();
    },
  };
}

function checkName(name: string): void {
  if (isAclName(name)) return;
  if (name === "" || nameLength(name) > MAX_NAME_LENGTH) throw errno("ERANGE");
  if (name.includes("\0") || NAMESPACES.includes(name)) throw errno("EINVAL");
  if (!NAMESPACES.includes(name.slice(0, name.indexOf(".") + 1))) throw errno("EOPNOTSUPP");
}

function checkChange(node: Node, name: string): void {
  checkName(name);
  if (name.startsWith("user.") && !node.directory && typeOf(node.mode) !== FileType.file) throw errno("EPERM");
}
