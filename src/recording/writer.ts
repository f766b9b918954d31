import { checksumOf, encodeHeader, HEAD, setHead, viewOf } from "./layout.ts";
import { Output } from "./output.ts";
import { MAX_MESSAGE_SIZE, type TraceHeader, type TraceRecord } from "./record.ts";

const BATCH_SIZE = 256 * 1024;

export function encodeRecord({ kind, time, bytes, omitted }: TraceRecord): Buffer {
  if (bytes.length > MAX_MESSAGE_SIZE) {
    throw new RangeError(`A message of ${bytes.length} bytes is above a trace's limit of ${MAX_MESSAGE_SIZE}.`);
  }
  const size = bytes.length - omitted;
  const record = Buffer.allocUnsafeSlow(HEAD.end + size);
  record.set(bytes.subarray(0, size), HEAD.end);
  const view = viewOf(record);
  setHead(view, 0, kind, time, size, omitted);
  view.setUint32(HEAD.checksum, checksumOf(view, 0, size), true);
  return record;
}

/** Writes a whole trace, with mode 0600, and returns the number of records. If that fails, `file` stays as it was. */
export function writeTrace(file: string, header: TraceHeader, records: Iterable<TraceRecord>): number {
  const output = new Output(file);
  try {
    let batch = [encodeHeader(header)];
    let batchSize = 0;
    let count = 0;
    for (const record of records) {
      const bytes = encodeRecord(record);
      batch.push(bytes);
      batchSize += bytes.length;
      count++;
      if (batchSize < BATCH_SIZE) continue;
      output.write(Buffer.concat(batch));
      batch = [];
      batchSize = 0;
    }
    output.write(Buffer.concat(batch));
    output.publish();
    return count;
  } finally {
    output.close();
  }
}
