import { closeSync, constants, ftruncateSync, openSync, readSync, rmSync, writeSync } from "node:fs";
import { copyFile, open } from "node:fs/promises";
import { rangesOf } from "../../concurrency.ts";

const PIECE_BYTES = 2 ** 20;
const LONGEST_READ = 2 ** 30;

/** The first `size` bytes of a scratch file, which stay as they are until it is thawed. */
export interface Snapshot {
  readonly file: Scratch;
  readonly size: number;
}

/**
 * A file on the staging disk. It is one open file's content, and holds the snapshots that wait to be stored. A snapshot
 * costs nothing, and nor does an append after it; a change within one needs a copy first.
 */
export class Scratch {
  readonly path: string;
  #fd: number | undefined;
  #isOwned: boolean;
  #protectedSize = 0;
  readonly #snapshots = new Set<Snapshot>();

  constructor(path: string, isOwned: boolean) {
    this.path = path;
    this.#isOwned = isOwned;
  }

  static create(path: string): Scratch {
    const file = new Scratch(path, true);
    file.#fd = openSync(path, "wx+", 0o600);
    return file;
  }

  get #descriptor(): number {
    this.#fd ??= openSync(this.path, "r+");
    return this.#fd;
  }

  mayChangeFrom(offset: number): boolean {
    for (const { size } of this.#snapshots) if (offset < size) return false;
    return offset >= this.#protectedSize;
  }

  protect(size: number): void {
    this.#protectedSize = Math.max(this.#protectedSize, size);
  }

  read(into: Buffer, offset: number): Buffer {
    return into.subarray(0, readSync(this.#descriptor, into, 0, into.length, offset));
  }

  /** Returns the count written, which is short only if the disk fills. */
  write(bytes: Uint8Array, offset: number): number {
    return writeSync(this.#descriptor, bytes, 0, bytes.length, offset);
  }

  writeAll(bytes: Uint8Array, offset: number): void {
    for (let done = 0; done < bytes.length; ) done += this.write(bytes.subarray(done), offset + done);
  }

  truncate(size: number): void {
    ftruncateSync(this.#descriptor, size);
  }

  async copyTo(target: Scratch): Promise<void> {
    const pin = this.freeze(0);
    await copyFile(this.path, target.path, constants.COPYFILE_FICLONE).finally(() => this.thaw(pin));
  }

  /** Gives the descriptor back, until it is needed again. */
  rest(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  freeze(size: number): Snapshot {
    const snapshot = { file: this, size };
    this.#snapshots.add(snapshot);
    return snapshot;
  }

  thaw(snapshot: Snapshot): void {
    this.#snapshots.delete(snapshot);
    this.#removeIfUnused();
  }

  /** No open file has this content any more. */
  disown(): void {
    this.#isOwned = false;
    this.rest();
    this.#removeIfUnused();
  }

  /** It keeps no descriptor, since a store may drop a stream of these halfway. */
  async bytes(offset: number, length: number): Promise<Buffer> {
    const bytes = Buffer.allocUnsafe(length);
    const handle = await open(this.path);
    try {
      for (let done = 0; done < length; ) {
        const { bytesRead } = await handle.read(bytes, done, Math.min(length - done, LONGEST_READ), offset + done);
        if (bytesRead === 0) throw new Error(`${this.path} is shorter than what was written to it`);
        done += bytesRead;
      }
      return bytes;
    } finally {
      await handle.close();
    }
  }

  async *pieces(offset: number, length: number): AsyncIterable<Buffer> {
    for (const range of rangesOf(offset, length, PIECE_BYTES)) yield this.bytes(range.offset, range.length);
  }

  #removeIfUnused(): void {
    if (!this.#isOwned && this.#snapshots.size === 0) rmSync(this.path, { force: true });
  }
}
