/** A bucket is the exponent of a 32-bit float and this many bits of its fraction, so it is at most 1.6% wide. */
const FRACTION_BITS = 6;
const SHIFT = 23 - FRACTION_BITS;
/** Microseconds: from about 16 nanoseconds to over an hour. */
const SHORTEST = 2 ** -6;
const LONGEST = 2 ** 32;

const float = new Float32Array(1);
const floatBits = new Uint32Array(float.buffer);

function bitsOf(value: number): number {
  float[0] = value;
  return (floatBits[0] ?? 0) >>> SHIFT;
}

const FIRST = bitsOf(SHORTEST);

/** A histogram of microseconds. Node's own costs a quarter of a request to add to. */
export class Durations {
  readonly #buckets = new Float64Array(bitsOf(LONGEST) - FIRST + 1);
  #count = 0;
  #sum = 0;
  max = 0;

  add(microseconds: number): void {
    const bucket = bitsOf(Math.max(SHORTEST, Math.min(microseconds, LONGEST))) - FIRST;
    this.#buckets[bucket] = (this.#buckets[bucket] ?? 0) + 1;
    this.#count++;
    this.#sum += microseconds;
    if (microseconds > this.max) this.max = microseconds;
  }

  get mean(): number {
    return this.#count === 0 ? 0 : this.#sum / this.#count;
  }

  /** The duration that the given share of all stay within. */
  quantile(share: number): number {
    let left = Math.ceil(share * this.#count);
    const bucket = this.#buckets.findIndex((count) => {
      left -= count;
      return left <= 0;
    });
    floatBits[0] = ((FIRST + bucket) << SHIFT) | (1 << (SHIFT - 1));
    return Math.min(float[0] ?? 0, this.max);
  }
}
