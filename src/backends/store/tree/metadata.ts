// Modes, owners and times in an object's user metadata, as s3fs writes them. rclone reads and writes the same mtime.

import { INVALID_UIDGID } from "../../../../protocol/constants.ts";
import { type Attributes, FileType, now, type Time, typeOf } from "../../../filesystem/attributes.ts";
import { PERMISSION_BITS } from "../../../filesystem/modes.ts";
import type { StoredObject } from "../store.ts";
import { File, type Marks, type Node } from "./nodes.ts";

type Metadata = NonNullable<StoredObject["metadata"]>;

const BILLION = 1_000_000_000n;
const LONGEST_TARGET = 4095;

function formatTime(time: Time): string {
  const nanoseconds = typeof time === "bigint" ? time : BigInt(Math.round(Number(time))) * 1_000_000n;
  const magnitude = nanoseconds < 0n ? -nanoseconds : nanoseconds;
  const fraction = magnitude % BILLION === 0n ? "" : `.${`${magnitude % BILLION}`.padStart(9, "0")}`;
  return `${nanoseconds < 0n ? "-" : ""}${magnitude / BILLION}${fraction}`;
}

function parseTime(text = ""): bigint | undefined {
  const [, sign, whole, fraction = ""] = /^(-?)(\d{1,15})(?:\.(\d+))?$/.exec(text) ?? [];
  return whole === undefined ? undefined : BigInt(`${sign}${whole}${fraction.padEnd(9, "0").slice(0, 9)}`);
}

const parseId = (text = "") => (/^\d+$/.test(text) && Number(text) < INVALID_UIDGID ? Number(text) : undefined);

/** s3fs writes it in decimal, and `rclone --metadata` in octal. The type bits tell which. */
function parseMode(text = "", types: readonly number[]): number | undefined {
  if (!/^\d{1,7}$/.test(text)) return undefined;
  const readings = [Number(text), /[89]/.test(text) ? 0 : Number.parseInt(text, 8)];
  return readings.find((mode) => mode <= 0xffff && types.includes(typeOf(mode)));
}

export function metadataOf({ mode, uid, gid, mtime = now(), atime = mtime, ctime = mtime }: Attributes): Metadata {
  const times = { mtime: formatTime(mtime), atime: formatTime(atime), ctime: formatTime(ctime) };
  return { mode: `${mode}`, uid: `${uid}`, gid: `${gid}`, ...times };
}

/** What cannot be read is left out. A file's type is settled the first time, before the kernel hears of it. */
export function applyMetadata(node: Node, metadata: Metadata = {}): void {
  const isFile = node instanceof File;
  const mode = parseMode(metadata.mode, isFile ? [FileType.file, FileType.symlink] : [FileType.directory]);
  const mayBeLink = isFile && node.marks === undefined && node.size > 0 && node.size <= LONGEST_TARGET;
  if (mayBeLink && typeOf(mode ?? 0) === FileType.symlink) node.type = FileType.symlink;
  const marks: Marks = {
    mode: mode && mode & PERMISSION_BITS,
    uid: parseId(metadata.uid),
    gid: parseId(metadata.gid),
    mtime: parseTime(metadata.mtime),
    atime: parseTime(metadata.atime),
    ctime: parseTime(metadata.ctime),
  };
  node.marks = marks;
  node.isDescribed = true;
}
