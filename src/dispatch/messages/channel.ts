// What the dispatcher needs from a transport.

/** Memory that requests arrive in. */
export interface Region {
  readonly bytes: Buffer;
  readonly view: DataView;
}

export function regionOf(bytes: Buffer): Region {
  return { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
}

/** One reply: the first `length` bytes of `bytes`, then the payload. Valid only until `send` returns. */
export interface Reply {
  readonly bytes: Buffer;
  readonly length: number;
  readonly payload: readonly Uint8Array[] | undefined;
}

/** The way that a request came, and that its reply must go. */
export interface Channel {
  /** Sends a reply. Returns 0, or the errno of the failure: ENOENT if nobody waits for it any more. */
  send(reply: Reply): number;
  /** Keeps the `length` bytes of the request being dispatched intact, until the function returned is called. */
  hold(length: number): () => void;
}

/** A reply's bytes in one new buffer. */
export function copyOfReply({ bytes, length, payload = [] }: Reply): Buffer {
  return Buffer.concat([bytes.subarray(0, length), ...payload]);
}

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
