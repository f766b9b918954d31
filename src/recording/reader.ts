import { Input } from "./input.ts";
import {
  ARCHITECTURE_NAME,
  checksum,
  checksumOf,
  FILE,
  FileFlag,
  FORMAT_VERSION,
  getU64,
  HEAD,
  MAGIC,
  viewOf,
} from "./layout.ts";
import { MAX_MESSAGE_SIZE, type TraceHeader, type TraceRecord } from "./record.ts";

const CHUNK_SIZE = 64 * 1024;

/**
 * Reads a trace once, in constant memory. A record's bytes stay valid, but keeping them keeps 64 KiB around them.
 * The file is closed when iteration ends, by whatever means.
 * @throws TraceError, from the constructor or from iteration, with the byte offset of what is wrong.
 */
export class TraceReader implements Iterable<TraceRecord> {
  readonly header: TraceHeader;
  /** Once iteration has ended: the offset of a last record that was cut short, as a killed recorder may leave. */
  truncatedAt: number | undefined;
  readonly #input: Input;
  #chunk = Buffer.alloc(0);
  #view = viewOf(this.#chunk);
  #at = 0;
  #filled = 0;
  /** Where in the file the chunk starts. */
  #chunkOffset = 0;

  constructor(file: string) {
    this.#input = new Input(file);
    this.header = this.#readHeader();
  }

  *[Symbol.iterator](): Generator<TraceRecord, void> {
    try {
      for (let record = this.#next(); record; record = this.#next()) yield record;
      if (this.#at < this.#filled) this.truncatedAt = this.#chunkOffset + this.#at;
    } finally {
      this.close();
    }
  }

  close(): void {
    this.#input.close();
  }

  #readHeader(): TraceHeader {
    const whole = this.#need(FILE.end);
    const bytes = this.#chunk.subarray(0, Math.min(this.#filled, FILE.end));
    if (bytes.length === 0) this.#fail("the file is empty");
    if (!bytes.subarray(0, MAGIC.length).equals(MAGIC)) {
      this.#fail('this is not a fusewire trace. Convert an strace log or JSON Lines with "fusewire trace import"');
    }
    const version = bytes.length >= FILE.checksum ? bytes.readUInt32LE(FILE.version) : FORMAT_VERSION;
    if (version > FORMAT_VERSION) {
      this.#fail(`the format is version ${version}, newer than ${FORMAT_VERSION}. Upgrade fusewire`, FILE.version);
    }
    if (!whole) this.#fail("the header is cut short", bytes.length);
    const architecture = bytes.toString("latin1", FILE.architecture).replace(/\0+$/, "");
    const intact = bytes.readUInt32LE(FILE.checksum) === checksum(this.#view, FILE.flags, FILE.end);
    if (version === 0 || !intact || !ARCHITECTURE_NAME.test(architecture)) this.#fail("the header is corrupt");
    const flags = bytes.readUInt32LE(FILE.flags);
    this.#at = FILE.end;
    return {
      architecture,
      contents: !(flags & FileFlag.noContents),
      timed: !(flags & FileFlag.untimed),
      startedAt: getU64(this.#view, FILE.startedAt),
    };
  }

  #next(): TraceRecord | undefined {
    if (!this.#need(HEAD.end)) return undefined;
    const size = this.#u32(HEAD.size);
    const omitted = this.#u32(HEAD.omitted);
    if (size + omitted > MAX_MESSAGE_SIZE) {
      this.#fail(`a record claims ${size + omitted} bytes, above the limit of ${MAX_MESSAGE_SIZE}`);
    }
    // Without this, a damaged size near the end would pass for a record that was cut short.
    if (this.#u32(HEAD.invertedSize) !== ~size >>> 0) this.#fail("a record's size is corrupt");
    if (!this.#need(HEAD.end + size)) return undefined;
    const at = this.#at;
    if (this.#u32(HEAD.checksum) !== checksumOf(this.#view, at, size)) {
      this.#fail("a record is corrupt: its checksum does not match");
    }
    const kind = this.#u32(HEAD.kind);
    this.#at += HEAD.end + size;
    let bytes = this.#chunk.subarray(at + HEAD.end, this.#at);
    if (omitted > 0) {
      const whole = Buffer.alloc(size + omitted);
      whole.set(bytes);
      bytes = whole;
    }
    return { kind, time: getU64(this.#view, at + HEAD.time), bytes, omitted };
  }

  #u32(offset: number): number {
    return this.#view.getUint32(this.#at + offset, true);
  }

  /** Makes the next `size` bytes available, or returns false. Chunks are never reused, as records are views of them. */
  #need(size: number): boolean {
    if (this.#filled - this.#at >= size) return true;
    if (this.#at + size > this.#chunk.length) {
      const chunk = Buffer.allocUnsafeSlow(size + CHUNK_SIZE);
      this.#filled = this.#chunk.copy(chunk, 0, this.#at, this.#filled);
      this.#chunkOffset += this.#at;
      this.#at = 0;
      this.#chunk = chunk;
      this.#view = viewOf(chunk);
    }
    this.#filled = this.#input.fill(this.#chunk, this.#filled, this.#at + size);
    return this.#filled - this.#at >= size;
  }

  #fail(problem: string, offset = this.#chunkOffset + this.#at): never {
    return this.#input.fail(`at byte ${offset}, ${problem}`);
  }
}
