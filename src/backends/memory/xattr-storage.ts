// Keeps a node's extended attributes, and their account with the quota.
import { nameLength } from "../../../protocol/names.ts";
import { errno } from "../../filesystem/errors.ts";
import type { Node } from "./node.ts";
import type { Quota } from "./quota.ts";

/** Linux's limit on one value, and on the list of an inode's names. */
export const MAX_XATTR_BYTES = 65_536;
/** About what the objects that hold one attribute take. */
const OVERHEAD_BYTES = 256;

export function costOf(name: string, value: Uint8Array): number {
  return nameLength(name) + value.length + OVERHEAD_BYTES;
}

/** Stores a copy of the value. @throws ENOSPC */
export function putXattr(space: Quota, node: Node, name: string, value: Uint8Array): void {
  const xattrs = node.xattrs ?? { values: new Map<string, Uint8Array>(), listLength: 0, allocated: 0 };
  const old = xattrs.values.get(name);
  const listLength = xattrs.listLength + (old ? 0 : nameLength(name) + 1);
  if (listLength > MAX_XATTR_BYTES) throw errno("ENOSPC");
  const growth = old ? value.length - old.length : costOf(name, value);
  space.take(growth);
  xattrs.values.set(name, new Uint8Array(value));
  xattrs.listLength = listLength;
  xattrs.allocated += growth;
  node.xattrs = xattrs;
}

/** Returns whether there was one. */
export function deleteXattr(space: Quota, { xattrs }: Node, name: string): boolean {
  const old = xattrs?.values.get(name);
  if (xattrs === undefined || old === undefined) return false;
  const freed = costOf(name, old);
  space.giveBack(freed);
  xattrs.values.delete(name);
  xattrs.listLength -= nameLength(name) + 1;
  xattrs.allocated -= freed;
  return true;
}
