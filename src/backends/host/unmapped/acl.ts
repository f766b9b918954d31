// An ACL's entry for an id without a mapping reads as the id -1. The kernel refuses such an ACL, both to store and to
// check permissions by.
import { INVALID_UIDGID } from "../../../../protocol/constants.ts";
import { type Acl, type AclEntry, AclTag, modeWithAcl } from "../../../filesystem/posix-acl.ts";

const isNamed = ({ tag }: AclEntry) => tag === AclTag.user || tag === AclTag.group;
const isUnmapped = (entry: AclEntry) => isNamed(entry) && entry.id === INVALID_UIDGID;
const commonRights = (entries: Acl) => entries.reduce((common, { rights }) => common & rights, 7);
const maskOf = (acl: Acl) => commonRights(acl.filter(({ tag }) => tag === AclTag.mask));

/** Takes entries out, and narrows those under which their users would then fall. */
function without(acl: Acl, isLost: (entry: AclEntry) => boolean): Acl {
  const lost = acl.filter(isLost);
  if (lost.length === 0) return acl;
  const forGroups = commonRights(lost.filter(({ tag }) => tag === AclTag.user));
  const limits: Record<number, number> = {
    [AclTag.owningGroup]: forGroups,
    [AclTag.group]: forGroups,
    [AclTag.other]: commonRights(lost) & maskOf(acl),
  };
  return acl.flatMap((entry) => (isLost(entry) ? [] : { ...entry, rights: entry.rights & (limits[entry.tag] ?? 7) }));
}

export const hasUnmappedEntries = (acl: Acl) => acl.some(isUnmapped);

/** The ACL without its entries for unmapped ids. It grants nobody more than the whole one. */
export const mappedPartOf = (acl: Acl) => without(acl, isUnmapped);

/** The widest permission bits that, with no ACL, grant nobody more than this one does. */
export function modeInPlaceOf(acl: Acl): number {
  const base = without(acl, isNamed).filter(({ tag }) => tag !== AclTag.mask);
  return modeWithAcl(0, base) & (0o707 | (maskOf(acl) << 3));
}
