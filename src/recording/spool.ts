// A ring of records in front of a file. The serving thread adds to it, and a second thread checksums and writes them.
// That thread also writes every so often unasked: a timer on the serving thread would never fire while a handler spins
// or blocks, and that is when the end of a trace matters most.
import { Worker } from "node:worker_threads";
import { crc32 } from "node:zlib";
import { HEAD, viewOf } from "./layout.ts";
import type { Output } from "./output.ts";
import { MAX_MESSAGE_SIZE } from "./record.ts";

/** Records never wrap around: the one that reaches this size runs past it, and the next starts at 0. */
const RING_SIZE = 8 * 2 ** 20;
/** Written as soon as it is checksummed, while it is still in the CPU's cache. */
const PIECE_SIZE = 256 * 1024;
/** So many bytes wake the second thread. */
const BATCH_SIZE = 512 * 1024;
const INTERVAL_MILLISECONDS = 100;
/** With more than this pending, the serving thread would soon wait, and takes on the checksums instead. */
const BEHIND_SIZE = RING_SIZE / 2;

/**
 * The shared words. `pending` bytes from `start` on are not yet written, and the first `sealed` of them have their
 * checksums. A later record has one unless the field is 0. Only the holder of `lock` may write to the file, or touch
 * `start` and `sealed`.
 */
const Slot = { lock: 0, closed: 1, pending: 2, start: 3, sealed: 4 } as const;
const CONSTANTS = { slot: Slot, head: HEAD, ringSize: RING_SIZE, pieceSize: PIECE_SIZE };

interface Shared {
  readonly bytes: Uint8Array;
  readonly state: Int32Array;
  readonly constants: typeof CONSTANTS;
}

/** Checksums and writes what is pending now. Both threads run this text, so it uses only its arguments. */
function drain({ bytes, state, constants }: Shared, sum: typeof crc32, write: (bytes: Uint8Array) => number): void {
  const { slot, head, ringSize, pieceSize } = constants;
  const view = new DataView(bytes.buffer);
  for (let left = Atomics.load(state, slot.pending); left > 0; ) {
    const start = Atomics.load(state, slot.start);
    let end = start + Atomics.load(state, slot.sealed);
    for (const limit = Math.min(start + Math.min(left, pieceSize), ringSize); end < limit; ) {
      const at = end;
      end += head.end + view.getUint32(at + head.size, true);
      if (view.getUint32(at + head.checksum, true) !== 0) continue;
      view.setUint32(at + head.checksum, sum(bytes.subarray(at + head.kind, end)), true);
    }
    const count = write(bytes.subarray(start, end));
    const next = start + count;
    Atomics.store(state, slot.start, next === end && end >= ringSize ? 0 : next);
    Atomics.store(state, slot.sealed, end - next);
    Atomics.sub(state, slot.pending, count);
    Atomics.notify(state, slot.pending);
    left -= count;
  }
}

// Plain JavaScript, so that the thread needs no loader and no file of its own.
const FLUSHER = `
const { writeSync } = require("node:fs");
const { crc32 } = require("node:zlib");
const { fd, shared } = require("node:worker_threads").workerData;
const { state, constants: { slot } } = shared;
const drain = ${drain};
const write = (bytes) => writeSync(fd, bytes);
while (!Atomics.load(state, slot.closed)) {
  const pending = Atomics.load(state, slot.pending);
  const woken = pending < ${BATCH_SIZE} && Atomics.wait(state, slot.pending, pending, ${INTERVAL_MILLISECONDS});
  if (woken === "not-equal") continue;
  while (Atomics.compareExchange(state, slot.lock, 0, 1) !== 0) Atomics.wait(state, slot.lock, 1);
  try {
    if (!Atomics.load(state, slot.closed)) drain(shared, crc32, write);
  } finally {
    Atomics.store(state, slot.lock, 0);
    Atomics.notify(state, slot.lock);
  }
}`;

export class Spool {
  /** Pages that are never touched cost nothing. */
  readonly bytes = Buffer.from(new SharedArrayBuffer(RING_SIZE + HEAD.end + MAX_MESSAGE_SIZE));
  readonly view = viewOf(this.bytes);
  readonly #state = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Slot).length));
  readonly #shared: Shared = { bytes: new Uint8Array(this.bytes.buffer), state: this.#state, constants: CONSTANTS };
  readonly #output: Output;
  #end = 0;
  /** No more than this is pending. */
  #pending = 0;

  /** `onFlusherError` runs if the second thread fails, which leaves what it did not write to this one. */
  constructor(output: Output, onFlusherError: (error: Error) => void) {
    this.#output = output;
    const workerData = { fd: output.fd, shared: this.#shared };
    new Worker(FLUSHER, { eval: true, execArgv: [], env: {}, workerData }).on("error", onFlusherError).unref();
  }

  /** Returns where in `bytes` a record of this size goes. Waits if the file is a whole ring behind. */
  reserve(size: number): number {
    const state = this.#state;
    while (this.#pending > 0 && this.#pending + size > RING_SIZE) {
      if (Atomics.load(state, Slot.lock) === 0) this.flush();
      else Atomics.wait(state, Slot.pending, this.#pending, INTERVAL_MILLISECONDS);
      this.#pending = Atomics.load(state, Slot.pending);
    }
    return this.#end;
  }

  /** The reserved record is whole but for its checksum. */
  commit(size: number): void {
    const start = this.#end;
    const end = start + size;
    const sum = this.#pending > BEHIND_SIZE ? crc32(this.bytes.subarray(start + HEAD.kind, end)) : 0;
    this.view.setUint32(start + HEAD.checksum, sum, true);
    this.#end = end < RING_SIZE ? end : 0;
    const before = Atomics.add(this.#state, Slot.pending, size);
    this.#pending = before + size;
    if (before < BATCH_SIZE && this.#pending >= BATCH_SIZE) Atomics.notify(this.#state, Slot.pending);
  }

  flush(): void {
    const state = this.#state;
    while (Atomics.compareExchange(state, Slot.lock, 0, 1) !== 0) Atomics.wait(state, Slot.lock, 1);
    try {
      drain(this.#shared, crc32, (bytes) => this.#output.writeSome(bytes));
    } finally {
      Atomics.store(state, Slot.lock, 0);
      Atomics.notify(state, Slot.lock);
    }
  }

  /** Flushes. Afterwards, even if that fails, the second thread will not touch the descriptor. */
  close(): void {
    Atomics.store(this.#state, Slot.closed, 1);
    Atomics.notify(this.#state, Slot.pending);
    this.flush();
  }
}
