import { type Region, regionOf } from "./channel.ts";

/** Room for the headers in front of the largest write. */
const HEADROOM = 4096;
/** The kernel fails a request that does not fit, and an xattr can be larger than a small `maxWrite`. */
const LARGEST_OTHER_PAYLOAD = 64 * 1024;
const ALIGNMENT = 64;

interface Slab extends Region {
  /** Where the free space starts. */
  end: number;
  holders: number;
}

/** The size of buffer that any request fits in. */
export function requestCapacity(maxWrite: number): number {
  return Math.max(maxWrite, LARGEST_OTHER_PAYLOAD) + HEADROOM;
}

/**
 * The memory that requests are read into. The kernel wants room for the largest request on every read, so requests
 * land at the free end of a slab, and one that must stay takes only its own length. Usually none stays, and the same
 * warm bytes serve every request.
 */
export class BufferPool {
  readonly #capacity: number;
  readonly #maxSlabs: number;
  readonly #allocate: (size: number) => Buffer;
  readonly #free: Slab[] = [];
  #slabCount = 0;
  #slab: Slab;
  #start = 0;
  #window: Buffer;
  #full = false;
  #held = 0;
  /** Called when a full pool has room again. */
  onRoom: () => void = () => {};

  /** `limit` bounds the bytes of all slabs, but there are always at least two. */
  constructor(maxWrite: number, limit: number, allocate: (size: number) => Buffer = Buffer.allocUnsafeSlow) {
    this.#allocate = allocate;
    this.#capacity = requestCapacity(maxWrite);
    this.#maxSlabs = Math.max(2, Math.floor(limit / this.#slabSize));
    this.#slab = this.#takeSlab();
    this.#window = this.#slab.bytes.subarray(0, this.#capacity);
  }

  /** Where the next request goes. It moves only in `hold` and `rewind`. */
  get window(): Buffer {
    return this.#window;
  }

  get region(): Region {
    return this.#slab;
  }

  /** The window's offset in `region`. */
  get start(): number {
    return this.#start;
  }

  /** True while no request may be read, because there would be no room to hold it. */
  get full(): boolean {
    return this.#full;
  }

  /** The number of requests being held. */
  get held(): number {
    return this.#held;
  }

  /** Keeps the first `length` bytes of the window, until the function returned is called. */
  hold(length: number): () => void {
    const slab = this.#slab;
    const start = this.#start;
    const end = start + Math.ceil(length / ALIGNMENT) * ALIGNMENT;
    slab.end = end;
    slab.holders++;
    this.#held++;
    if (end + this.#capacity > slab.bytes.length) {
      this.#slab = this.#takeSlab();
      this.#full = this.#free.length === 0 && this.#slabCount === this.#maxSlabs;
    }
    this.#moveWindow();
    return () => this.#release(slab, start, end);
  }

  /** Moves the window back over space that was released. Call it only while no read into the window is arranged. */
  rewind(): void {
    if (this.#start !== this.#slab.end) this.#moveWindow();
  }

  get #slabSize(): number {
    return 2 * this.#capacity;
  }

  #release(slab: Slab, start: number, end: number): void {
    this.#held--;
    if (--slab.holders > 0) {
      if (slab.end === end) slab.end = start;
      return;
    }
    slab.end = 0;
    if (slab === this.#slab) return;
    this.#free.push(slab);
    if (this.#full) {
      this.#full = false;
      this.onRoom();
    }
  }

  #moveWindow(): void {
    this.#start = this.#slab.end;
    this.#window = this.#slab.bytes.subarray(this.#start, this.#start + this.#capacity);
  }

  #takeSlab(): Slab {
    const slab = this.#free.pop();
    if (slab) return slab;
    this.#slabCount++;
    const { bytes, view } = regionOf(this.#allocate(this.#slabSize));
    return { bytes, view, end: 0, holders: 0 };
  }
}
