import { type Awaitable, isPromiseLike } from "../filesystem/awaitable.ts";

const MAX_SPARE_BYTES = 16 * 1024 * 1024;
const MAX_SIZES = 64;

/**
 * Buffers for reads and writes. The dispatcher's own will not do: an operation that has timed out may go on using its
 * buffer, which must then never carry another request's data. Each is a whole ArrayBuffer, as in fuse-native.
 */
export class Buffers {
  readonly #spare = new Map<number, Buffer[]>();
  #spareBytes = 0;

  /** The buffer is used again only if `work` succeeds, and only after the reply has gone. */
  lend<Result>(size: number, work: (buffer: Buffer) => Awaitable<Result>): Awaitable<Result> {
    const spare = this.#spare.get(size)?.pop();
    if (spare) this.#spareBytes -= size;
    const buffer = spare ?? Buffer.alloc(size);
    const result = work(buffer);
    if (!isPromiseLike(result)) {
      this.#keep(buffer);
      return result;
    }
    return result.then((value) => {
      setImmediate(this.#keep, buffer);
      return value;
    });
  }

  readonly #keep = (buffer: Buffer): void => {
    if (this.#spareBytes > MAX_SPARE_BYTES || this.#spare.size > MAX_SIZES) {
      this.#spare.clear();
      this.#spareBytes = 0;
    }
    const same = this.#spare.get(buffer.length);
    if (same) same.push(buffer);
    else this.#spare.set(buffer.length, [buffer]);
    this.#spareBytes += buffer.length;
  };
}
