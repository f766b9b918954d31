// POSIX ACLs as the kernel writes them into xattrs. acl(5) gives the rules.
import { errno } from "./errors.ts";

export const ACCESS_ACL = "system.posix_acl_access";
export const DEFAULT_ACL = "system.posix_acl_default";

/** Entries come in this order. */
export const AclTag = { owner: 0x1, user: 0x2, owningGroup: 0x4, group: 0x8, mask: 0x10, other: 0x20 } as const;

export interface AclEntry {
  readonly tag: number;
  /** Read, write and execute, as in one digit of a mode. */
  readonly rights: number;
  /** Of a named user or group. */
  readonly id: number;
}

export type Acl = readonly AclEntry[];

const VERSION = 2;
const HEADER_BYTES = 4;
const ENTRY_BYTES = 8;
const TAG_NAMES = new Map<number, string>(Object.entries(AclTag).map(([name, tag]) => [tag, name]));
const WELL_FORMED = /^owner (owningGroup|(user )*owningGroup (group )*mask) other$/;

export function isAclName(name: string): boolean {
  return name === ACCESS_ACL || name === DEFAULT_ACL;
}

/** Whether a value is meant as an ACL at all. */
export function hasAclHeader(value: Uint8Array): boolean {
  return value.length >= HEADER_BYTES && new DataView(value.buffer, value.byteOffset).getUint32(0, true) === VERSION;
}

/** An ACL with no entries stands for none. @throws EINVAL if the value is no ACL. */
export function decodeAcl(value: Uint8Array): Acl {
  if (value.length === 0) return [];
  const view = new DataView(value.buffer, value.byteOffset, value.length);
  if (value.length % ENTRY_BYTES !== HEADER_BYTES || !hasAclHeader(value)) throw errno("EINVAL");
  const acl: AclEntry[] = [];
  for (let at = HEADER_BYTES; at < value.length; at += ENTRY_BYTES) {
    acl.push({ tag: view.getUint16(at, true), rights: view.getUint16(at + 2, true), id: view.getUint32(at + 4, true) });
  }
  const tags = acl.map(({ tag, rights }) => (rights > 7 ? "wrong" : TAG_NAMES.get(tag))).join(" ");
  if (acl.length > 0 && !WELL_FORMED.test(tags)) throw errno("EINVAL");
  return acl;
}

export function encodeAcl(acl: Acl): Uint8Array {
  const view = new DataView(new ArrayBuffer(HEADER_BYTES + acl.length * ENTRY_BYTES));
  view.setUint32(0, VERSION, true);
  for (const [index, { tag, rights, id }] of acl.entries()) {
    const at = HEADER_BYTES + index * ENTRY_BYTES;
    view.setUint16(at, tag, true);
    view.setUint16(at + 2, rights, true);
    view.setUint32(at + 4, id, true);
  }
  return new Uint8Array(view.buffer);
}

/** Whether an ACL says more than a mode can. One that does not is never stored as an access ACL. */
export function isExtended(acl: Acl): boolean {
  return acl.length > 3;
}

/** Where in a mode an entry's rights show, if they do. The mask takes the owning group's place. */
function shiftOf(acl: Acl, { tag }: AclEntry): number | undefined {
  if (tag === AclTag.owner) return 6;
  if (tag === AclTag.other) return 0;
  return tag === (isExtended(acl) ? AclTag.mask : AclTag.owningGroup) ? 3 : undefined;
}

/** `mode` with the nine permission bits that an ACL stands for. */
export function modeWithAcl(mode: number, acl: Acl): number {
  return acl.reduce((bits, entry) => {
    const shift = shiftOf(acl, entry);
    return shift === undefined ? bits : (bits & ~(7 << shift)) | (entry.rights << shift);
  }, mode);
}

/** The ACL after a chmod. */
export function aclWithMode(acl: Acl, mode: number): Acl {
  return acl.map((entry) => {
    const shift = shiftOf(acl, entry);
    return shift === undefined ? entry : { ...entry, rights: (mode >> shift) & 7 };
  });
}
