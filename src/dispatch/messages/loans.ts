const SMALLEST_CLASS = 12;
/** Idle bytes kept for each size. More are left to the garbage collector. */
const KEPT_PER_CLASS = 4 * 1024 * 1024;

/** Buffers that read handlers borrow, so that a read allocates nothing. Sizes are powers of two. */
export class Loans {
  readonly #idle: Buffer[][] = [];

  /** A buffer of at least `size` bytes. */
  borrow(size: number): Buffer {
    const sizeClass = classOf(size);
    return this.#idle[sizeClass]?.pop() ?? Buffer.allocUnsafeSlow(2 ** sizeClass).fill(0);
  }

  giveBack(buffer: Buffer): void {
    const sizeClass = classOf(buffer.length);
    this.#idle[sizeClass] ??= [];
    const idle = this.#idle[sizeClass];
    if (idle.length * buffer.length < KEPT_PER_CLASS) idle.push(buffer);
  }
}

function classOf(size: number): number {
  return Math.max(SMALLEST_CLASS, 32 - Math.clz32(Math.max(size, 1) - 1));
}
