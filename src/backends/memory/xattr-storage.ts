// Keeps a node's extended attributes, and their account with the quota. POSIX ACLs are among them, and are kept in
// step with its mode.
import { nameLength } from "../../../protocol/names.ts";
import { errno } from "../../filesystem/errors.ts";
import {
  ACCESS_ACL,
  type Acl,
  aclWithMode,
  DEFAULT_ACL,
  decodeAcl,
  encodeAcl,
  isExtended,
  modeWithAcl,
} from "../../filesystem/posix-acl.ts";
import type { Node } from "./node.ts";
import type { Quota } from "./quota.ts";

/** Linux's limit on one value, and on the list of an inode's names. */
export const MAX_XATTR_BYTES = 65_536;
/** About what the objects that hold one attribute take. */
const OVERHEAD_BYTES = 256;

function costOf(name: string, value: Uint8Array): number {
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

export function setAcl(space: Quota, node: Node, name: string, acl: Acl): void {
  if (node.target !== undefined) throw errno("EOPNOTSUPP");
  if (name === DEFAULT_ACL && acl.length > 0 && !node.directory) throw errno("EACCES");
  if (name === ACCESS_ACL ? isExtended(acl) : acl.length > 0) putXattr(space, node, name, encodeAcl(acl));
  else deleteXattr(space, node, name);
  if (name === ACCESS_ACL) node.mode = modeWithAcl(node.mode, acl);
}

/** Call after changing a node's mode. */
export function alignAcl({ xattrs, mode }: Node): void {
  const stored = xattrs?.values.get(ACCESS_ACL);
  if (stored) xattrs?.values.set(ACCESS_ACL, encodeAcl(aclWithMode(decodeAcl(stored), mode)));
}

/** Gives a new node what a default ACL allows of the mode that was asked for. It fails before it changes anything. */
export function inheritAcl(space: Quota, node: Node, inherited: Uint8Array, asked: number): void {
  const acl = decodeAcl(inherited);
  space.require(
    (isExtended(acl) ? costOf(ACCESS_ACL, inherited) : 0) + (node.directory ? costOf(DEFAULT_ACL, inherited) : 0),
  );
  setAcl(space, node, ACCESS_ACL, aclWithMode(acl, asked & modeWithAcl(0, acl)));
  if (node.directory) setAcl(space, node, DEFAULT_ACL, acl);
}
