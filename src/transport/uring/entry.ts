import { InHeader, OutHeader } from "../../../protocol/layouts/connection.ts";
import { UringEntInOut, UringReqHeader } from "../../../protocol/layouts/device.ts";
import { offsetsOf } from "../../../protocol/offsets.ts";
import { type Channel, type Region, type Reply, regionOf, ViewCache } from "../../dispatch/messages/index.ts";
import { discardPages, mapPrivate } from "../../sys/memory.ts";

const IN_HEADER = offsetsOf(InHeader);
const OUT_HEADER = offsetsOf(OutHeader);
const IN_HEADER_SIZE = InHeader.baseSize;
const OUT_HEADER_SIZE = OutHeader.baseSize;
const SLOT = offsetsOf(UringReqHeader);
const COMMIT_ID = SLOT.ring_ent_in_out + UringEntInOut.getOffsetOf("commit_id");
const PAYLOAD_SIZE = SLOT.ring_ent_in_out + UringEntInOut.getOffsetOf("payload_sz");

/** The kernel's header slot is at 0, then come the two iovecs that register the entry. */
const VECTORS = UringReqHeader.baseSize;
/** A multiple of every page size. What lies just before it takes the headers, to make a request contiguous. */
const PAYLOAD = 65_536;

const LONG_PART = 2048;

const heads = new ViewCache();

/** For a header, whose size is a multiple of 4. `copyWithin` would leave compiled code. */
function copyWords(view: DataView, from: number, to: number, length: number): void {
  for (let at = 0; at < length; at += 4) view.setInt32(to + at, view.getInt32(from + at, true), true);
}

/** `set` reads shared memory, where a filesystem with threads has its data, a word at a time. `fill` uses memcpy. */
function copyInto(target: Buffer, at: number, part: Uint8Array): void {
  if (part.length >= LONG_PART && part.buffer instanceof SharedArrayBuffer) target.fill(part, at, at + part.length);
  else target.set(part, at);
}

export interface EntryOwner {
  /** The entry holds a reply, for the kernel to take. Returns 0 or an errno. */
  commit(entry: RingEntry): number;
  hold(length: number): () => void;
}

/** The memory in which one request at a time arrives, and its reply leaves. */
export class RingEntry implements Channel {
  readonly tag: number;
  readonly queue: number;
  readonly region: Region;
  readonly #address: number;
  readonly #owner: EntryOwner;
  /** True from a request's arrival until its reply is committed. */
  busy = false;
  registered = false;

  constructor(owner: EntryOwner, tag: number, queue: number, capacity: number) {
    const { address, buffer } = mapPrivate(PAYLOAD + capacity);
    this.tag = tag;
    this.queue = queue;
    this.region = regionOf(Buffer.from(buffer));
    this.#address = address;
    this.#owner = owner;
    new BigUint64Array(buffer, VECTORS, 4).set(
      [address, UringReqHeader.baseSize, address + PAYLOAD, capacity].map(BigInt),
    );
  }

  get vectorsAddress(): number {
    return this.#address + VECTORS;
  }

  /** These three describe the request, until it is answered. */
  get length(): number {
    return this.region.view.getUint32(IN_HEADER.len, true);
  }

  get opcode(): number {
    return this.region.view.getUint32(IN_HEADER.opcode, true);
  }

  get pid(): number {
    return this.region.view.getUint32(IN_HEADER.pid, true);
  }

  /** Puts the headers in front of the payload, as /dev/fuse would have them, and returns where the request starts. */
  assemble(): number {
    const { view } = this.region;
    const start = PAYLOAD - (this.length - view.getUint32(PAYLOAD_SIZE, true));
    const fixedStart = start + IN_HEADER_SIZE;
    copyWords(view, SLOT.in_out, start, IN_HEADER_SIZE);
    copyWords(view, SLOT.op_in, fixedStart, PAYLOAD - fixedStart);
    return start;
  }

  copyCommitId(target: DataView, at: number): void {
    target.setUint32(at, this.region.view.getUint32(COMMIT_ID, true), true);
    target.setUint32(at + 4, this.region.view.getUint32(COMMIT_ID + 4, true), true);
  }

  send({ bytes: head, length, payload }: Reply): number {
    const { bytes, view } = this.region;
    let end = PAYLOAD + length - OUT_HEADER_SIZE;
    // The parts go first, since one may be a view of the request that the body would overwrite.
    if (payload) {
      for (const part of payload) {
        copyInto(bytes, end, part);
        end += part.length;
      }
    }
    const headerAt = PAYLOAD - OUT_HEADER_SIZE;
    bytes.set(heads.of(head, 0, length), headerAt);
    copyWords(view, headerAt, SLOT.in_out, OUT_HEADER_SIZE);
    view.setUint32(PAYLOAD_SIZE, end - PAYLOAD, true);
    return this.#owner.commit(this);
  }

  /** An empty reply, or an errno. A request that wants no reply still keeps its entry until it gets one. */
  sendNothing(error = 0): void {
    const { view } = this.region;
    view.setUint32(OUT_HEADER.len, OUT_HEADER_SIZE, true);
    view.setInt32(OUT_HEADER.error, -error, true);
    view.setUint32(PAYLOAD_SIZE, 0, true);
    this.#owner.commit(this);
  }

  hold(length: number): () => void {
    return this.#owner.hold(length);
  }

  /** Frees the pages of an entry that will not be used again. */
  discard(): void {
    discardPages(this.#address, this.region.bytes.length);
  }
}
