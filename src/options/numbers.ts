// Numbers as they are typed in options. Each function gives NaN for text that is not one.

/** A count with an optional binary suffix, as in `64k` or `2G`. */
export function parseSize(text: string): number {
  const [, digits, suffix = ""] = /^(\d+(?:\.\d+)?)(?:([kmgtp])(?:i?b)?)?$/i.exec(text) ?? [];
  const size = Number(digits) * 1024 ** (suffix ? "kmgtp".indexOf(suffix.toLowerCase()) + 1 : 0);
  return suffix ? Math.floor(size) : size;
}

export const parseDecimal = (text: string) => (/^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : Number.NaN);

export const parseInteger = (text: string) => (/^\d+$/.test(text) ? Number(text) : Number.NaN);
export const parseOctal = (text: string) => (/^[0-7]+$/.test(text) ? Number.parseInt(text, 8) : Number.NaN);
