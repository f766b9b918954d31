// Two buffers in front of a file. The serving thread fills one with records while a second thread checksums and writes
// the other. That thread also writes every so often unasked: a timer on the serving thread would never fire while a
// handler spins or blocks, and that is when the end of a trace matters most.
import { Worker } from "node:worker_threads";
import { CRC_TABLES, checksum, checksumWith } from "./checksum.ts";
import { HEAD, viewOf } from "./layout.ts";
import type { Output } from "./output.ts";
import { MAX_MESSAGE_SIZE } from "./record.ts";

const BATCH_SIZE = 512 * 1024;
/** Pages that are never touched cost nothing. */
const HALF_SIZE = BATCH_SIZE + HEAD.end + MAX_MESSAGE_SIZE;
const INTERVAL_MILLISECONDS = 100;

/**
 * The shared words. The last three are positions, and come in pairs: one for each half. Only the holder of `lock` may
 * write to the file, swap halves, or move `sealed` and `written`.
 */
const Slot = { lock: 0, closed: 1, filling: 2, committed: 3, sealed: 5, written: 7 } as const;
const SLOT_COUNT = 9;

interface Shared {
  readonly bytes: Uint8Array;
  readonly state: Int32Array;
  readonly slot: typeof Slot;
  readonly head: typeof HEAD;
}

/** Checksums and writes what is committed in one half. Both threads run this text, so it uses only its arguments. */
function drain(shared: Shared, half: number, sum: typeof checksum, write: (bytes: Uint8Array) => number): void {
  const { bytes, state, slot, head } = shared;
  const view = new DataView(bytes.buffer);
  const end = Atomics.load(state, slot.committed + half);
  for (let at = Atomics.exchange(state, slot.sealed + half, end); at < end; ) {
    const next = at + head.end + view.getUint32(at + head.size, true);
    view.setUint32(at + head.checksum, sum(view, at + head.kind, next), true);
    at = next;
  }
  for (let at = Atomics.load(state, slot.written + half); at < end; ) {
    at += write(bytes.subarray(at, end));
    Atomics.store(state, slot.written + half, at);
  }
}

// Plain JavaScript, so that the thread needs no loader and no file of its own.
const FLUSHER = `
const { writeSync } = require("node:fs");
const { crc32 } = require("node:zlib");
const { fd, shared, tables } = require("node:worker_threads").workerData;
const { state, slot } = shared;
const drain = ${drain};
const checksumWith = ${checksumWith};
const checksum = (view, start, end) => checksumWith(tables, crc32, view, start, end);
const write = (bytes) => writeSync(fd, bytes);
for (let filling = 0; !Atomics.load(state, slot.closed); ) {
  const due = Atomics.wait(state, slot.filling, filling, ${INTERVAL_MILLISECONDS}) === "timed-out";
  while (Atomics.compareExchange(state, slot.lock, 0, 1) !== 0) Atomics.wait(state, slot.lock, 1);
  try {
    if (Atomics.load(state, slot.closed)) break;
    filling = Atomics.load(state, slot.filling);
    drain(shared, 1 - filling, checksum, write);
    if (due) drain(shared, filling, checksum, write);
  } finally {
    Atomics.store(state, slot.lock, 0);
    Atomics.notify(state, slot.lock);
  }
}`;

export class Spool {
  readonly bytes = Buffer.from(new SharedArrayBuffer(2 * HALF_SIZE));
  readonly view = viewOf(this.bytes);
  /** Where the next record goes in `bytes`. There is always room for the largest. */
  end = 0;
  readonly #state = new Int32Array(new SharedArrayBuffer(4 * SLOT_COUNT));
  readonly #shared: Shared = { bytes: new Uint8Array(this.bytes.buffer), state: this.#state, slot: Slot, head: HEAD };
  readonly #output: Output;
  #half = 0;

  /** `onFlusherError` runs if the second thread fails, which leaves what it did not write to this one. */
  constructor(output: Output, onFlusherError: (error: Error) => void) {
    this.#output = output;
    const workerData = { fd: output.fd, shared: this.#shared, tables: CRC_TABLES };
    new Worker(FLUSHER, { eval: true, execArgv: [], env: {}, workerData }).on("error", onFlusherError).unref();
  }

  /** The records before `end` are whole but for their checksums. Waits if the file is a whole batch behind. */
  commit(end: number): void {
    this.end = end;
    Atomics.store(this.#state, Slot.committed + this.#half, end);
    if (end - this.#half * HALF_SIZE >= BATCH_SIZE) this.#swap();
  }

  flush(): void {
    this.#locked(() => {
      this.#drain(1 - this.#half);
      this.#drain(this.#half);
    });
  }

  /** Flushes. Afterwards, even if that fails, the second thread will not touch the descriptor. */
  close(): void {
    Atomics.store(this.#state, Slot.closed, 1);
    Atomics.notify(this.#state, Slot.filling);
    this.flush();
  }

  #swap(): void {
    const next = 1 - this.#half;
    this.#locked(() => {
      this.#drain(next);
      this.#half = next;
      this.end = next * HALF_SIZE;
      for (const slot of [Slot.committed, Slot.sealed, Slot.written]) Atomics.store(this.#state, slot + next, this.end);
      Atomics.store(this.#state, Slot.filling, next);
    });
    Atomics.notify(this.#state, Slot.filling);
  }

  #drain(half: number): void {
    drain(this.#shared, half, checksum, (bytes) => this.#output.writeSome(bytes));
  }

  #locked(action: () => void): void {
    const state = this.#state;
    while (Atomics.compareExchange(state, Slot.lock, 0, 1) !== 0) Atomics.wait(state, Slot.lock, 1);
    try {
      action();
    } finally {
      Atomics.store(state, Slot.lock, 0);
      Atomics.notify(state, Slot.lock);
    }
  }
}
