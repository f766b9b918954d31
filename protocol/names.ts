// Linux names are bytes. A byte that is not part of valid UTF-8 becomes the lone surrogate U+DC80 to U+DCFF, and back.
import { Buffer, isUtf8 } from "node:buffer";

const ESCAPE_BASE = 0xdc00;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** The string for `bytes[start..end)`. No two byte sequences give the same string. */
export function decodeName(bytes: Uint8Array, start = 0, end = bytes.length): string {
  const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  const text = buffer.toString("utf8", start, end);
  return text.includes("\ufffd") ? decodeMixed(buffer.subarray(start, end)) : text;
}

function decodeMixed(bytes: Buffer): string {
  let text = "";
  for (let at = 0; at < bytes.length; ) {
    const lead = bytes.readUInt8(at);
    const sequence = bytes.subarray(at, at + (lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : lead >= 0xc0 ? 2 : 1));
    const valid = isUtf8(sequence);
    text += valid ? sequence.toString() : String.fromCharCode(ESCAPE_BASE + lead);
    at += valid ? sequence.length : 1;
  }
  return text;
}

/**
 * The bytes of a name.
 * @throws TypeError if it holds a lone surrogate that stands for no byte.
 */
export function encodeName(name: string): Buffer {
  if (!LONE_SURROGATE.test(name)) return Buffer.from(name);
  return Buffer.concat(Array.from(name, encodeCharacter));
}

function encodeCharacter(character: string): Buffer {
  if (!LONE_SURROGATE.test(character)) return Buffer.from(character);
  const byte = character.charCodeAt(0) - ESCAPE_BASE;
  if (byte < 0x80 || byte > 0xff) {
    throw new TypeError(`a name holds the lone surrogate ${JSON.stringify(character)}, which stands for no byte`);
  }
  return Buffer.of(byte);
}

/** The number of bytes that `encodeName` gives. */
export function nameLength(name: string): number {
  for (let at = 0; at < name.length; at++) {
    if (name.charCodeAt(at) >= 0x80) return encodeName(name).length;
  }
  return name.length;
}

/** Writes the bytes of a name at `start`, where there must be room for them, and returns their number. */
export function writeName(name: string, target: Uint8Array, start: number): number {
  for (let at = 0; at < name.length; at++) {
    const code = name.charCodeAt(at);
    if (code >= 0x80) return encodeName(name).copy(target, start);
    target[start + at] = code;
  }
  return name.length;
}

const UNSAFE_TO_PRINT = /[\p{Control}\p{Surrogate}\p{Format}\p{Line_Separator}\p{Paragraph_Separator}]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\t": "\\t", "\r": "\\r" };

/** Text that is safe on a terminal: control and invisible characters, and bytes that are not UTF-8, are escaped. */
export function printable(text: string): string {
  return text.replace(UNSAFE_TO_PRINT, (character) => {
    const code = character.codePointAt(0) ?? 0;
    const isByte = code < 0x80 || (code >= ESCAPE_BASE + 0x80 && code <= ESCAPE_BASE + 0xff);
    return (
      SHORT_ESCAPES[character] ??
      (isByte ? `\\x${(code & 0xff).toString(16).padStart(2, "0")}` : `\\u{${code.toString(16)}}`)
    );
  });
}

/** A name in double quotes, safe on a terminal and unambiguous. */
export function quote(name: string): string {
  return `"${printable(name.replace(/["\\]/g, "\\$&"))}"`;
}

const escapeUnit = (unit: string) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** JSON that is safe on a terminal: `JSON.stringify` leaves some control and invisible characters as they are. */
export function printableJson(value: unknown, indent?: number): string {
  return JSON.stringify(value, undefined, indent).replace(UNSAFE_TO_PRINT, (character) =>
    character === "\n" ? character : character.split("").map(escapeUnit).join(""),
  );
}
