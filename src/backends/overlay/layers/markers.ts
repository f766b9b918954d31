// How a layer says that something below it is gone. docs/overlay.md describes the format.
import { Errno } from "../../../../protocol/errno.ts";
import { nameLength } from "../../../../protocol/names.ts";
import { FileType, typeOf } from "../../../filesystem/attributes.ts";
import { errno, unlessFailing } from "../../../filesystem/errors.ts";
import { AtFlag, mknodat, unlinkat } from "../../../sys/at.ts";
import { check } from "../../../sys/descriptors.ts";
import { closing } from "../../../sys/files.ts";
import { type Stat, statx } from "../../../sys/stat.ts";
import { hostName } from "../../host/names.ts";
import { readXattrDespiteMode, searchDespiteMode } from "../deputy/own-files.ts";
import { entriesOf } from "./layer.ts";

const WHITEOUT_PREFIX = ".wh.";
const OPAQUE = ".wh..wh..opq";
/** Version 1 writes none. A later format that it would misread puts one in the root. */
const FORMAT = ".wh..wh..format";
const LONGEST_NAME = 255;
const OPAQUE_XATTRS = ["trusted.overlay.opaque", "user.overlay.opaque", "user.fuseoverlayfs.opaque"];
const PRIVATE_XATTR = /^(trusted\.overlay|user\.overlay|user\.fuseoverlayfs)\./;

export const isMarker = (name: string) => name.startsWith(WHITEOUT_PREFIX);
/** The name that a marker hides. */
export const hiddenBy = (marker: string) => marker.slice(WHITEOUT_PREFIX.length);
/** The name that a layer's name shows or hides: "" for all that is below its directory, undefined for none. */
export function affectedBy(name: string): string | undefined {
  if (!isMarker(name)) return name;
  if (name === OPAQUE) return "";
  return isMarker(hiddenBy(name)) ? undefined : hiddenBy(name);
}

export const isPrivateXattr = (name: string) => PRIVATE_XATTR.test(name);

export function isWhiteoutDevice({ mode, rdev }: Pick<Stat, "mode" | "rdev">): boolean {
  return typeOf(mode) === FileType.characterDevice && rdev === 0;
}

export function checkNewName(name: string): void {
  if (isMarker(name)) throw errno("EINVAL", `names that start with ${WHITEOUT_PREFIX} are the overlay's own`);
}

const canHaveWhiteout = (name: string) => nameLength(name) + WHITEOUT_PREFIX.length <= LONGEST_NAME;

export function checkWhiteoutFits(name: string): void {
  if (!canHaveWhiteout(name)) throw errno("ENAMETOOLONG", "the name is too long to have a whiteout");
}

function exists(directory: number, name: string): boolean {
  const direct = () => statx(directory, hostName(name), AtFlag.STATX_DONT_SYNC) !== undefined;
  return searchDespiteMode(directory, name, direct, (fd) => closing(fd, () => true)) ?? false;
}

export function hasWhiteout(directory: number, name: string): boolean {
  return canHaveWhiteout(name) && exists(directory, WHITEOUT_PREFIX + name);
}

export const hasLaterFormat = (root: number) => exists(root, FORMAT);

export function isOpaque(directory: number): boolean {
  if (exists(directory, OPAQUE)) return true;
  return OPAQUE_XATTRS.some((name) => unlessFailing(() => readXattrDespiteMode(directory, name))?.toString() === "y");
}

function addMarker(directory: number, marker: string): void {
  const result = mknodat(directory, hostName(marker), FileType.file | 0o644, 0);
  if (result !== -Errno.EEXIST) check(result, "making a whiteout");
}

export const addWhiteout = (directory: number, name: string) => addMarker(directory, WHITEOUT_PREFIX + name);
export const makeOpaque = (directory: number) => addMarker(directory, OPAQUE);

export function removeWhiteout(directory: number, name: string): void {
  check(unlinkat(directory, hostName(WHITEOUT_PREFIX + name), 0), "removing a whiteout");
}

/** Removes the whiteouts of both kinds from a directory that has nothing below it any more. */
export function removeMarkers(directory: number, { keepOpaque }: { readonly keepOpaque: boolean }): void {
  for (const { name, mode } of entriesOf(directory)) {
    if (name === OPAQUE && keepOpaque) continue;
    const stat = mayBeDevice(mode) ? statx(directory, hostName(name)) : undefined;
    if (isMarker(name) || (stat && isWhiteoutDevice(stat))) check(unlinkat(directory, hostName(name), 0), "unlink");
  }
}

/** Whether a listing's type leaves open that the entry is a whiteout device. */
export const mayBeDevice = (mode: number | undefined) => !mode || mode === FileType.characterDevice;
