import type { Writable } from "node:stream";

const BATCH_LENGTH = 32 * 1024;

/** Resolves once the text has left the process, with false if the reader has gone away. */
export function write(stream: Writable, text: string | Uint8Array): Promise<boolean> {
  return new Promise((resolve, reject) => {
    stream.write(text, (error?: NodeJS.ErrnoException | null) => {
      if (!error || error.code === "EPIPE") resolve(!error);
      else reject(new Error(`Cannot write the output: ${error.message}.`));
    });
  });
}

/** Takes lines no faster than they are read, and stops if the reader goes away. Lines before a failure are printed. */
export async function printLines(lines: Iterable<string>, stream: Writable): Promise<void> {
  let batch = "";
  try {
    for (const line of lines) {
      batch += `${line}\n`;
      if (batch.length < BATCH_LENGTH) continue;
      const text = batch;
      batch = "";
      if (!(await write(stream, text))) return;
    }
  } finally {
    if (batch) await write(stream, batch);
  }
}
