import { StringDecoder } from "node:string_decoder";
import { type Input, MAGIC, MAX_MESSAGE_SIZE } from "../../recording/index.ts";

/** strace spends up to four characters on a byte. */
const MAX_LINE_LENGTH = 4 * MAX_MESSAGE_SIZE + 2 ** 20;
const CHUNK_SIZE = 64 * 1024;

export interface Line {
  /** From 1. */
  readonly number: number;
  /** One character for each byte of its UTF-8. */
  readonly text: string;
  /** False for a last line with no line end, which may have been cut short. */
  readonly ended: boolean;
}

function startsWith(bytes: Buffer, ...prefix: number[]): boolean {
  return prefix.every((byte, at) => bytes[at] === byte);
}

/** Judges the start of a file, and returns what turns each chunk of it into UTF-8. */
function transcoderFor(start: Buffer, input: Input): (chunk: Buffer) => Buffer {
  const bigEndian = startsWith(start, 0xfe, 0xff);
  if (bigEndian || (startsWith(start, 0xff, 0xfe) && start[2] !== 0)) {
    const decoder = new StringDecoder("utf16le");
    return (chunk) => Buffer.from(decoder.write(bigEndian ? chunk.subarray(0, chunk.length & ~1).swap16() : chunk));
  }
  if (startsWith(start, ...MAGIC)) input.fail("it is a trace already, and needs no import");
  if (startsWith(start, 0x1f, 0x8b)) input.fail("it is compressed. Unpack it with gunzip");
  const nul = start.subarray(0, 256).indexOf(0);
  if (nul >= 0) input.fail(`at byte ${nul}, it is not text in UTF-8, or in UTF-16 with a byte-order mark`);
  return (chunk) => chunk;
}

/** The lines of a text that are not blank, whatever its line ends and byte-order mark. */
export function* linesOf(input: Input): Generator<Line, void> {
  const buffer = Buffer.allocUnsafe(CHUNK_SIZE);
  let transcode: ((chunk: Buffer) => Buffer) | undefined;
  let number = 1;
  let partial = "";
  let afterReturn = false;
  const lineOf = (text: string, ended: boolean) => ({ number, text: text.replace(/^\xef\xbb\xbf/, ""), ended });
  for (;;) {
    const chunk = buffer.subarray(0, input.fill(buffer, 0, buffer.length));
    if (chunk.length === 0) break;
    transcode ??= transcoderFor(chunk, input);
    const text = transcode(chunk).toString("latin1");
    const pieces = text.slice(afterReturn && text[0] === "\n" ? 1 : 0).split(/\r\n?|\n/);
    afterReturn = text.endsWith("\r");
    const rest = pieces.pop();
    for (const piece of pieces) {
      const line = lineOf(partial + piece, true);
      if (/\S/.test(line.text)) yield line;
      partial = "";
      number++;
    }
    partial += rest;
    if (partial.length > MAX_LINE_LENGTH) input.fail(`line ${number} is above the limit of ${MAX_LINE_LENGTH} bytes`);
  }
  const last = lineOf(partial, false);
  if (/\S/.test(last.text)) yield last;
}
