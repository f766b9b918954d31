// The bytes of a trace file, as docs/trace-format.md describes them.
import { crc32 } from "node:zlib";
import type { TraceHeader } from "./record.ts";

export const MAGIC = Buffer.from("\x89FWT\r\n\x1a\n", "latin1");
export const FORMAT_VERSION = 1;

/** Offsets in the file's header. */
export const FILE = { version: 8, checksum: 12, flags: 16, startedAt: 20, architecture: 28, end: 44 } as const;
export const FileFlag = { noContents: 1, untimed: 2 } as const;

/** Offsets in the head of a record. */
export const HEAD = { size: 0, invertedSize: 4, checksum: 8, kind: 12, time: 16, omitted: 24, end: 28 } as const;

export const ARCHITECTURE_NAME = /^[a-z0-9_]{1,16}$/;

const TWO_TO_32 = 2 ** 32;

export function getU64(view: DataView, at: number): number {
  return view.getUint32(at, true) + view.getUint32(at + 4, true) * TWO_TO_32;
}

function setU64(view: DataView, at: number, value: number): void {
  view.setUint32(at, value >>> 0, true);
  view.setUint32(at + 4, value / TWO_TO_32, true);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function checksum(view: DataView, start: number, end: number): number {
  return crc32(new Uint8Array(view.buffer, view.byteOffset + start, end - start));
}

export function encodeHeader(header: TraceHeader): Buffer {
  const bytes = Buffer.alloc(FILE.end);
  MAGIC.copy(bytes);
  bytes.writeUInt32LE(FORMAT_VERSION, FILE.version);
  bytes.writeUInt32LE((header.contents ? 0 : FileFlag.noContents) | (header.timed ? 0 : FileFlag.untimed), FILE.flags);
  setU64(viewOf(bytes), FILE.startedAt, header.startedAt);
  bytes.write(header.architecture, FILE.architecture, "latin1");
  bytes.writeUInt32LE(checksum(viewOf(bytes), FILE.flags, FILE.end), FILE.checksum);
  return bytes;
}

/** The checksum of the record at `at`, which stores `size` bytes. */
export function checksumOf(view: DataView, at: number, size: number): number {
  return checksum(view, at + HEAD.kind, at + HEAD.end + size);
}

/** Fills in the head of the record at `at`, all but its checksum. */
export function setHead(view: DataView, at: number, kind: number, time: number, size: number, omitted: number): void {
  view.setUint32(at + HEAD.size, size, true);
  view.setInt32(at + HEAD.invertedSize, ~size, true);
  view.setUint32(at + HEAD.kind, kind, true);
  setU64(view, at + HEAD.time, time);
  view.setUint32(at + HEAD.omitted, omitted, true);
}
