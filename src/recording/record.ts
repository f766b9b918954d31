// What a trace holds, whatever form it is stored in.

/** What is true of a whole trace. */
export interface TraceHeader {
  /** Of the recording machine, as `process.arch` names it. It decides how open flags are numbered. */
  readonly architecture: string;
  /** False if file contents were left out. */
  readonly contents: boolean;
  /** False if the source had no clock, so that every time is 0. */
  readonly timed: boolean;
  /** When the recording began, in milliseconds since 1970, or 0 if that is unknown. */
  readonly startedAt: number;
}

/** The kinds of record that hold one FUSE message. Readers pass over any other kind. */
export const RecordKind = { request: 1, reply: 2, notification: 3 } as const;

export interface TraceRecord {
  /** A `RecordKind`, or a kind that a later release has added. */
  readonly kind: number;
  /** Nanoseconds since the recording began. */
  readonly time: number;
  /** The whole message, as it was on the wire. */
  readonly bytes: Uint8Array;
  /** How many bytes at the end of `bytes` were left out of the recording. They read as zeros. */
  readonly omitted: number;
}

/** The largest message that a record may hold. */
export const MAX_MESSAGE_SIZE = 32 * 2 ** 20;

/** A trace or a log cannot be read. The message names the file, and the byte offset or line. */
export class TraceError extends Error {
  override readonly name = "TraceError";
}
