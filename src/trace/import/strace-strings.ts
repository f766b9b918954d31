// The quoted strings in the arguments of a call that strace printed.

const BACKSLASH = 0x5c;
const QUOTE = 0x22;
const LETTER_ESCAPES: Readonly<Record<string, number>> = {
  t: 9,
  n: 10,
  v: 11,
  f: 12,
  r: 13,
  '"': QUOTE,
  "\\": BACKSLASH,
};

export interface Strings {
  /** All of them, joined, up to the first that is not whole. */
  readonly bytes: Buffer;
  /** "cut" if strace abbreviated one, and "damaged" if one has no end or an escape that strace does not write. */
  readonly state: "whole" | "cut" | "damaged";
  /** The text after the last of them. */
  readonly rest: string;
}

function digitAt(text: string, at: number): number {
  const code = text.charCodeAt(at);
  if (code >= 0x30 && code <= 0x39) return code - 0x30;
  const letter = code | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x61 + 10 : Number.NaN;
}

/** Understands default, `-x` and `-xx` escapes. */
export function stringsIn(text: string): Strings {
  const bytes = Buffer.allocUnsafe(text.length);
  let length = 0;
  let cutAt: number | undefined;
  let at = 0;
  for (let open = text.indexOf('"'); open >= 0; open = text.indexOf('"', at)) {
    at = open + 1;
    for (let byte = text.charCodeAt(at++); byte !== QUOTE; byte = text.charCodeAt(at++)) {
      if (byte === BACKSLASH) {
        if (text[at] === "x") {
          byte = digitAt(text, at + 1) * 16 + digitAt(text, at + 2);
          at += 3;
        } else if (digitAt(text, at) < 8) {
          byte = 0;
          for (const end = at + 3; at < end && digitAt(text, at) < 8; at++) byte = byte * 8 + digitAt(text, at);
        } else byte = LETTER_ESCAPES[text.charAt(at++)] ?? Number.NaN;
      }
      if (!(byte <= 0xff)) return { bytes: bytes.subarray(0, cutAt ?? length), state: "damaged", rest: "" };
      bytes[length++] = byte;
    }
    if (text.startsWith("...", at)) cutAt ??= length;
  }
  const rest = text.slice(at);
  // A list of vectors is abbreviated too.
  if (rest.includes("}, ...]")) cutAt ??= length;
  return { bytes: bytes.subarray(0, cutAt ?? length), state: cutAt === undefined ? "whole" : "cut", rest };
}
