// Bounds on the memory of recorded requests that wait for their replies.

/** Past either limit, those that have waited longest count as unanswered. */
export const MAX_WAITING = 65_536;
export const MAX_WAITING_BYTES = 256 * 2 ** 20;

/** Short copies share a slab, since a buffer of their own would take several times their size. */
const SLAB_SIZE = 1024;
let slab = Buffer.alloc(0);

/** The same bytes, in a form that keeps little else in memory. A record is a view of a whole chunk of its file. */
export function unpinned<Bytes extends Uint8Array>(bytes: Bytes): Bytes | Buffer {
  const { length } = bytes;
  if (length >= 0.9 * bytes.buffer.byteLength) return bytes;
  if (length > slab.length) slab = Buffer.allocUnsafeSlow(Math.max(length, SLAB_SIZE));
  const copy = slab.subarray(0, length);
  slab = slab.subarray(length);
  copy.set(bytes);
  return copy;
}
