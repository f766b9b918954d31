/** Keeps the last view that it made. The next is usually of the same bytes, and making one costs a fifth of a request. */
export class ViewCache {
  #bytes: Buffer | undefined;
  #start = 0;
  #view: Buffer = Buffer.alloc(0);

  of(bytes: Buffer, start: number, length: number): Buffer {
    if (bytes !== this.#bytes || start !== this.#start || length !== this.#view.length) {
      this.#bytes = bytes;
      this.#start = start;
      this.#view = bytes.subarray(start, start + length);
    }
    return this.#view;
  }
}
