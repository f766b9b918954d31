import { errno } from "../../filesystem/errors.ts";
import { AT_FDCWD, faccessat, NO_NAME, pathOfDescriptor } from "../../sys/at.ts";
import { check } from "../../sys/descriptors.ts";
import { type Stat, statx } from "../../sys/stat.ts";

/** A descriptor, perhaps an O_PATH one, and the attributes that its file had when it was opened. */
export interface Held {
  readonly fd: number;
  readonly stat: Stat;
}

/** Is lent a descriptor, perhaps an O_PATH one, and its file's attributes if those are known to be current. */
export type Use<Result> = (fd: number, stat?: Stat) => Result;

export function statOf(fd: number, flags = 0): Stat {
  const stat = statx(fd, NO_NAME, flags);
  if (!stat) throw errno("ESTALE");
  return stat;
}

/** @throws EACCES unless this process has the rights in `mask` to the file. */
export function checkAccess(fd: number, mask: number): void {
  check(faccessat(AT_FDCWD, pathOfDescriptor(fd), mask, 0), "access");
}
