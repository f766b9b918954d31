// zlib's CRC-32. Most records are so short that a call into Node costs more than computing it here.
import { crc32 } from "node:zlib";

const POLYNOMIAL = 0xedb88320;

/** Eight tables of 256 words, end to end: table N gives the effect of a byte that N more bytes follow. */
export const CRC_TABLES = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let table = 0; table < 8; table++) {
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? POLYNOMIAL ^ (crc >>> 1) : crc >>> 1;
    CRC_TABLES[256 * table + byte] = crc;
  }
}

/** The recorder's second thread runs this text too, so it uses only its arguments. */
export function checksumWith(
  tables: Int32Array,
  native: typeof crc32,
  view: DataView,
  start: number,
  end: number,
): number {
  const longestHere = 256;
  if (end - start > longestHere) return native(new Uint8Array(view.buffer, view.byteOffset + start, end - start));
  let crc = -1;
  let at = start;
  for (; at + 8 <= end; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc =
      (tables[0x700 + (low & 0xff)] as number) ^
      (tables[0x600 + ((low >>> 8) & 0xff)] as number) ^
      (tables[0x500 + ((low >>> 16) & 0xff)] as number) ^
      (tables[0x400 + (low >>> 24)] as number) ^
      (tables[0x300 + (high & 0xff)] as number) ^
      (tables[0x200 + ((high >>> 8) & 0xff)] as number) ^
      (tables[0x100 + ((high >>> 16) & 0xff)] as number) ^
      (tables[high >>> 24] as number);
  }
  for (; at < end; at++) crc = (tables[(crc ^ view.getUint8(at)) & 0xff] as number) ^ (crc >>> 8);
  return ~crc >>> 0;
}

export function checksum(view: DataView, start: number, end: number): number {
  return checksumWith(CRC_TABLES, crc32, view, start, end);
}
