import { constants } from "node:fs";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { unlessFailing } from "../../../filesystem/errors.ts";
import { SET_GID, SET_UID } from "../../../filesystem/modes.ts";
import { ACCESS_ACL, decodeAcl } from "../../../filesystem/posix-acl.ts";
import type { Caller } from "../../../filesystem/requests.ts";
import type { Stat } from "../../../sys/stat.ts";
import { statOf, type Use } from "../attributes.ts";
import { readXattr } from "../xattrs.ts";
import { hasUnmappedEntries } from "./acl.ts";
import { idViews } from "./ids.ts";
import { hasUnmappedOwner, rightsByMode, rightsOn } from "./standing.ts";

export const STICKY = 0o1000;

/** Lends `use` the host file whose owner, mode and ACL hold for an inode. */
export type Reach = <Result>(inode: number, caller: Caller, use: Use<Result>) => Result;

/** A file of a user who has no mapping. */
export interface Foreign {
  readonly mode: number;
  /** What this user may do with it. */
  readonly rights: number;
}

interface Judgement {
  readonly rights: number;
  /** Which of this user's ids the file must show, for the kernel to grant those rights. */
  readonly takes: "nothing" | "group" | "both";
}

function judge(fd: number, stat: Stat): Judgement {
  const rights = rightsOn(fd, stat);
  // Nothing is written to a symlink.
  if (rights === 0 || typeOf(stat.mode) === FileType.symlink) return { rights, takes: "nothing" };
  const acl = unlessFailing(() => readXattr(fd, ACCESS_ACL));
  if (rights & constants.W_OK || (acl && hasUnmappedEntries(decodeAcl(acl)))) return { rights, takes: "both" };
  if (rights === rightsByMode(stat)) return { rights, takes: "nothing" };
  const { overflow, isAmbiguous } = idViews().groups;
  const isByGroup = stat.gid === overflow && !isAmbiguous && rights === ((stat.mode >> 3) & 7);
  return { rights, takes: isByGroup ? "group" : "both" };
}

/** Decides which ids the kernel is shown for files that have unmapped ones. */
export class Disguises {
  readonly #reach: Reach;
  /** The foreign files that the kernel knows, as last seen. `removable` is of any of their names. */
  readonly #foreign = new Map<number, Foreign & { readonly removable: boolean }>();

  constructor(reach: Reach) {
    this.#reach = reach;
  }

  /** What this user may do with a file now, or undefined if the kernel can judge that. */
  foreign(inode: number, caller: Caller): Foreign | undefined {
    if (!this.#foreign.has(inode)) return undefined;
    return this.#reach(inode, caller, (fd, stat = statOf(fd)) =>
      hasUnmappedOwner(fd, stat) ? { mode: stat.mode, rights: rightsOn(fd, stat) } : undefined,
    );
  }

  forget(inode: number): void {
    this.#foreign.delete(inode);
  }

  /** Changes the attributes of `inode` into those to show. `parent` is where it was just found. */
  apply(stat: Stat, inode: number, caller: Caller, parent?: number): Stat {
    const { users, groups } = idViews();
    const removable = this.#foreign.get(inode)?.removable || (parent !== undefined && this.#releasesNames(parent));
    const foreign = stat.uid === users.overflow ? this.#judge(inode, caller, stat) : undefined;
    if (!foreign) {
      this.#foreign.delete(inode);
    } else {
      const { rights, takes } = foreign;
      this.#foreign.set(inode, { mode: stat.mode, rights, removable });
      if (removable || takes === "both") {
        stat.uid = process.geteuid?.() ?? 0;
        // The owner's bits are now the ones that the kernel checks.
        stat.mode |= rights << 6;
      } else if (takes === "nothing") {
        return stat;
      }
      // Or `cp -p` would make a program that runs as this user.
      if (typeOf(stat.mode) !== FileType.directory) stat.mode &= ~(SET_UID | SET_GID);
    }
    if (stat.gid === groups.overflow && !groups.isAmbiguous) stat.gid = process.getegid?.() ?? 0;
    return stat;
  }

  /** Whether this user may, or by a chmod could, remove another's file from a directory. */
  #releasesNames(directory: number): boolean {
    const foreign = this.#foreign.get(directory);
    return !foreign || (foreign.rights & constants.W_OK && !(foreign.mode & STICKY)) === true;
  }

  #judge(inode: number, caller: Caller, stat: Stat): Judgement | undefined {
    const judged = unlessFailing(() =>
      this.#reach(inode, caller, (fd) => (hasUnmappedOwner(fd, stat) ? judge(fd, stat) : null)),
    );
    // One that has just gone is left as it is.
    return judged === null ? undefined : (judged ?? { rights: 0, takes: "nothing" });
  }
}
