// A buffer in front of a file. A second thread empties it every so often, because a timer on this one would never
// fire while a handler spins or blocks, and that is when the end of a trace matters most.
import { Worker } from "node:worker_threads";
import type { Output } from "./output.ts";

const BATCH_SIZE = 256 * 1024;
const INTERVAL_MILLISECONDS = 100;

/** The shared words. Only the holder of `lock` may write to the file or move `written`. */
const Slot = { lock: 0, committed: 1, written: 2, closed: 3 } as const;

// Plain JavaScript, so that the thread needs no loader and no file of its own.
const FLUSHER = `
const { writeSync } = require("node:fs");
const { fd, bytes, state } = require("node:worker_threads").workerData;
while (Atomics.wait(state, ${Slot.closed}, 0, ${INTERVAL_MILLISECONDS}) === "timed-out") {
  if (Atomics.compareExchange(state, ${Slot.lock}, 0, 1) !== 0) continue;
  try {
    const end = state[${Slot.closed}] ? 0 : Atomics.load(state, ${Slot.committed});
    for (let at; (at = state[${Slot.written}]) < end; ) state[${Slot.written}] += writeSync(fd, bytes, at, end - at);
  } finally {
    Atomics.store(state, ${Slot.lock}, 0);
    Atomics.notify(state, ${Slot.lock});
  }
}`;

export class Spool {
  readonly bytes: Buffer;
  /** Where the next item goes in `bytes`. */
  end = 0;
  readonly #state = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Slot).length));
  readonly #output: Output;

  /** `onFlusherError` runs if the second thread fails, which leaves what it did not write for `flush`. */
  constructor(output: Output, largestItem: number, onFlusherError: (error: Error) => void) {
    this.#output = output;
    // Pages that are never touched cost nothing.
    this.bytes = Buffer.from(new SharedArrayBuffer(BATCH_SIZE + largestItem));
    const workerData = { fd: output.fd, bytes: this.bytes, state: this.#state };
    new Worker(FLUSHER, { eval: true, execArgv: [], env: {}, workerData }).on("error", onFlusherError).unref();
  }

  /** The bytes before `end` are ready to be written. */
  commit(end: number): void {
    this.end = end;
    Atomics.store(this.#state, Slot.committed, end);
    if (end >= BATCH_SIZE) this.flush();
  }

  /** What cannot be written is dropped. */
  flush(): void {
    const state = this.#state;
    while (Atomics.compareExchange(state, Slot.lock, 0, 1) !== 0) Atomics.wait(state, Slot.lock, 1);
    try {
      this.#output.write(this.bytes.subarray(state[Slot.written], this.end));
    } finally {
      this.end = state[Slot.committed] = state[Slot.written] = 0;
      Atomics.store(state, Slot.lock, 0);
    }
  }

  /** Flushes. Afterwards, even if that fails, the second thread will not touch the descriptor. */
  close(): void {
    Atomics.store(this.#state, Slot.closed, 1);
    Atomics.notify(this.#state, Slot.closed);
    this.flush();
  }
}
