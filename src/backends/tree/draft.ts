import { errno } from "../../filesystem/errors.ts";

const MAX_WRITTEN_BYTES = 256 * 1024 * 1024;

/** Content that is being edited. The storage past `size` is always zero. */
export class Draft {
  #storage: Buffer;
  size: number;

  constructor(content: Uint8Array = new Uint8Array()) {
    this.#storage = Buffer.from(content);
    this.size = content.length;
  }

  get bytes(): Buffer {
    return this.#storage.subarray(0, this.size);
  }

  resize(size: number): void {
    if (size > this.size && size > MAX_WRITTEN_BYTES) throw errno("EFBIG");
    if (size > this.#storage.length) {
      const grown = Buffer.alloc(Math.min(Math.max(size, 2 * this.#storage.length), MAX_WRITTEN_BYTES));
      grown.set(this.bytes);
      this.#storage = grown;
    }
    if (size < this.size) this.#storage.fill(0, size, this.size);
    this.size = size;
  }

  write(data: Uint8Array, offset = this.size): void {
    this.resize(Math.max(this.size, offset + data.length));
    this.#storage.set(data, offset);
  }
}
