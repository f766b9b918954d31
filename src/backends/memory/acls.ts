// POSIX ACLs, which are kept among a node's xattrs and in step with its mode.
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
import { costOf, deleteXattr, putXattr } from "./xattr-storage.ts";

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
