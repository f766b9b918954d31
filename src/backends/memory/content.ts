import { Buffer } from "node:buffer";
import { alignedBytes } from "../../sys/io.ts";
import { type Extent, ExtentIndex } from "./extents.ts";
import { PAGE_SIZE, pageCeiling, pageFloor, type Quota } from "./quota.ts";

/** Freeing part of an extent copies the rest, so this bounds that cost. */
const MAX_EXTENT_BYTES = 256 * 1024;
/** Aligning an extent wastes a page. */
const SMALLEST_ALIGNED = 128 * 1024;
const ZEROS = new Uint8Array(MAX_EXTENT_BYTES);

/**
 * The bytes of one sparse file, which read as zeros wherever nothing was written. The file's size is kept elsewhere.
 * Storage is never pooled or reused, because a view that `read` gave may still be on its way to the kernel.
 */
export class Content {
  /** Bytes taken from the quota. */
  allocated = 0;
  readonly #extents = new ExtentIndex();
  readonly #space: Quota;

  constructor(space: Quota) {
    this.#space = space;
  }

  /** Views of the range, in order. */
  read(start: number, end: number): Uint8Array[] {
    const views: Uint8Array[] = [];
    for (let at = start; at < end; ) {
      const view = this.viewAt(at, end);
      views.push(view);
      at += view.length;
    }
    return views;
  }

  /** As much of the range, from its start, as one view can show. */
  viewAt(start: number, end: number): Uint8Array {
    const extent = this.#extents.from(start);
    if (extent === undefined) return view(ZEROS, 0, end - start);
    if (extent.start > start) return view(ZEROS, 0, Math.min(end, extent.start) - start);
    const { bytes } = extent;
    if (bytes !== undefined && start - extent.start < bytes.length) {
      return view(bytes, start - extent.start, end - extent.start);
    }
    return view(ZEROS, 0, Math.min(end, extent.end) - start);
  }

  /** Copies in as much of `data` as there is space for, and returns that count. */
  write(offset: number, data: Uint8Array): number {
    const end = offset + data.length;
    let at = offset;
    while (at < end) {
      const found = this.#extents.from(at);
      const extent = found?.bytes !== undefined && found.start <= at ? found : this.#allocate(at, end, found);
      if (extent === undefined) break;
      const stop = Math.min(end, extent.end);
      grown(extent, stop - extent.start).set(view(data, at - offset, stop - offset), at - extent.start);
      at = stop;
    }
    return at - offset;
  }

  /** Makes sure that writes to the range will find space. Fails with ENOSPC, changing nothing, if they would not. */
  reserve(start: number, end: number): void {
    const gaps: Extent[] = [];
    const last = pageCeiling(end);
    let needed = 0;
    for (let at = pageFloor(start); at < last; ) {
      const next = this.#extents.from(at);
      const gapEnd = Math.min(last, next?.start ?? last);
      if (gapEnd > at) {
        gaps.push({ start: at, end: gapEnd, bytes: undefined });
        needed += gapEnd - at;
      }
      at = next?.end ?? last;
    }
    this.#space.require(needed);
    for (const gap of gaps) this.#add(gap);
  }

  /** Makes the range read as zeros, and frees nothing. */
  zero(start: number, end: number): void {
    let extent = this.#extents.from(start);
    while (extent !== undefined && extent.start < end) {
      extent.bytes?.subarray(Math.max(0, start - extent.start), end - extent.start).fill(0);
      extent = this.#extents.from(extent.end);
    }
  }

  /** Makes the range read as zeros, and frees the whole pages in it. `end` may be Infinity. */
  punch(start: number, end: number): void {
    const first = pageCeiling(start);
    const last = pageFloor(end);
    if (first < last) this.#free(first, last);
    this.zero(start, end);
  }

  /** The first offset from `offset` in a page that was written, or Infinity. Reserved pages are holes, as on tmpfs. */
  nextData(offset: number): number {
    let extent = this.#extents.from(offset);
    while (extent !== undefined && extent.bytes === undefined) extent = this.#extents.from(extent.end);
    return extent === undefined ? Infinity : Math.max(offset, extent.start);
  }

  /** The first offset from `offset` in a page that was not written. */
  nextHole(offset: number): number {
    for (let at = offset; ; ) {
      const extent = this.#extents.from(at);
      if (extent?.bytes === undefined || extent.start > at) return at;
      at = extent.end;
    }
  }

  /**
   * Gives storage to the start of a range that has none, or returns undefined if no page is free. `next` is the
   * reservation that holds `start`, or else the extent after it. The caller must fill the part inside the range.
   */
  #allocate(start: number, end: number, next: Extent | undefined): Extent | undefined {
    const first = pageFloor(start);
    const isReserved = next !== undefined && next.start <= start;
    const limit = isReserved ? next.end : Math.min(next?.start ?? Infinity, first + pageFloor(this.#space.free));
    const last = Math.min(limit, pageCeiling(end), first + MAX_EXTENT_BYTES);
    if (last === first) return undefined;

    const filled = Math.min(end, last) - first;
    const size = last - first === PAGE_SIZE ? filled : last - first;
    const bytes = size < SMALLEST_ALIGNED ? Buffer.allocUnsafeSlow(size) : alignedBytes(size);
    if (start > first) bytes.fill(0, 0, start - first);
    if (filled < bytes.length) bytes.fill(0, filled);

    if (isReserved) this.#free(first, last);
    const extent = { start: first, end: last, bytes };
    this.#add(extent);
    return extent;
  }

  #add(extent: Extent): void {
    this.#space.take(extent.end - extent.start);
    this.allocated += extent.end - extent.start;
    this.#extents.insert(extent);
  }

  /** Frees a range of whole pages. */
  #free(start: number, end: number): void {
    for (let extent = this.#extents.from(start); extent && extent.start < end; extent = this.#extents.from(start)) {
      const before = extent.start < start ? copyOf(extent, extent.start, start) : undefined;
      const after = extent.end > end ? copyOf(extent, end, extent.end) : undefined;
      this.#extents.remove(extent);
      this.#space.giveBack(extent.end - extent.start);
      this.allocated -= extent.end - extent.start;
      if (before) this.#add(before);
      if (after) this.#add(after);
    }
  }
}

/** Like `subarray`, but makes no new object for the whole. */
function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return start === 0 && end >= bytes.length ? bytes : bytes.subarray(start, end);
}

/** Part of an extent. A view would keep the freed part in memory, uncounted. */
function copyOf(extent: Extent, start: number, end: number): Extent {
  if (extent.bytes === undefined) return { start, end, bytes: undefined };
  const bytes = Buffer.allocUnsafeSlow(end - start);
  bytes.set(extent.bytes.subarray(start - extent.start, end - extent.start));
  return { start, end, bytes };
}

/** The storage of a written extent, lengthened to at least `length` if it stopped early in its page. */
function grown(extent: Extent, length: number): Uint8Array {
  const bytes = extent.bytes as Uint8Array;
  if (length <= bytes.length) return bytes;
  extent.bytes = Buffer.alloc(Math.min(PAGE_SIZE, Math.max(length, 2 * bytes.length)));
  extent.bytes.set(bytes);
  return extent.bytes;
}
