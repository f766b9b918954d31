// The handlers of extended attributes.

import { nameLength } from "../../../protocol/names.ts";
import { FileType, typeOf } from "../../filesystem/attributes.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { listedFor } from "../trusted-xattrs.ts";
import { MAX_NAME_LENGTH } from "./names.ts";
import type { Node } from "./node.ts";
import type { Store } from "./store.ts";

/** Not `system.`: the kernel passes on POSIX ACLs without enforcing them, so storing one would only mislead. */
const NAMESPACES = ["security.", "user.", "trusted."];
/** Linux's limit on one value, and on the list of an inode's names. */
const MAX_BYTES = 65_536;
/** About what the objects that hold one attribute take. */
const OVERHEAD_BYTES = 256;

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
      if (value.length > MAX_BYTES) throw errno("E2BIG");
      const xattrs = node.xattrs ?? { values: new Map<string, Uint8Array>(), listLength: 0, allocated: 0 };
      const old = xattrs.values.get(name);
      if (old && mustCreate) throw errno("EEXIST");
      if (!old && mustReplace) throw errno("ENODATA");
      const listLength = xattrs.listLength + (old ? 0 : nameLength(name) + 1);
      if (listLength > MAX_BYTES) throw errno("ENOSPC");
      const growth = old ? value.length - old.length : cost(name, value);
      store.space.take(growth);
      xattrs.values.set(name, new Uint8Array(value));
      xattrs.listLength = listLength;
      xattrs.allocated += growth;
      node.xattrs = xattrs;
      node.markChanged();
    },

    removexattr({ inode, name }) {
      const node = store.node(inode);
      checkChange(node, name);
      const { xattrs } = node;
      const old = xattrs?.values.get(name);
      if (xattrs === undefined || old === undefined) throw errno("ENODATA");
      const freed = cost(name, old);
      store.space.giveBack(freed);
      xattrs.values.delete(name);
      xattrs.listLength -= nameLength(name) + 1;
      xattrs.allocated -= freed;
      node.markChanged();
    },
  };
}

function cost(name: string, value: Uint8Array): number {
  return nameLength(name) + value.length + OVERHEAD_BYTES;
}

function checkName(name: string): void {
  if (name === "" || nameLength(name) > MAX_NAME_LENGTH) throw errno("ERANGE");
  if (name.includes("\0") || NAMESPACES.includes(name)) throw errno("EINVAL");
  if (!NAMESPACES.includes(name.slice(0, name.indexOf(".") + 1))) throw errno("EOPNOTSUPP");
}

function checkChange(node: Node, name: string): void {
  checkName(name);
  if (name.startsWith("user.") && !node.directory && typeOf(node.mode) !== FileType.file) throw errno("EPERM");
}
