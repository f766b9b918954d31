// Figures and paths as people read them.
import { decodeName, quote } from "../../../protocol/names.ts";

function scaled(value: number, step: number, units: readonly string[]): string {
  let rest = value;
  let unit = 0;
  for (; rest >= 999.5 && unit < units.length - 1; unit++) rest /= step;
  const digits = unit === 0 || rest >= 99.95 ? 0 : rest >= 9.995 ? 1 : 2;
  return `${rest.toFixed(digits)} ${units[unit]}`;
}

export function durationText(nanoseconds: number): string {
  return scaled(nanoseconds, 1000, ["ns", "µs", "ms", "s"]);
}

export function bytesText(bytes: number): string {
  return scaled(bytes, 1024, ["B", "KiB", "MiB", "GiB", "TiB"]);
}

export function countText(count: number): string {
  return String(Math.round(count)).replace(/\B(?=(\d{3})+$)/g, ",");
}

const SHOWN_DATA_BYTES = 32;
const LONGEST_CHARACTER = 4;

/** The start of some data in quotes, and dots if there is more. Only the first `known` bytes may be shown. */
export function dataText(data: Uint8Array, known: number): string {
  const most = Math.min(known, SHOWN_DATA_BYTES);
  const isInCharacter = (at: number) => ((data[at] ?? 0) & 0xc0) === 0x80;
  let end = most;
  while (end > 0 && most - end < LONGEST_CHARACTER - 1 && isInCharacter(end)) end--;
  if (isInCharacter(end)) end = most;
  return `${quote(decodeName(data, 0, end))}${end < data.length ? "..." : ""}`;
}

const PLAIN_PATH = /^(<inode \d+>)?[\p{Letter}\p{Number}_/.,:@%+~#-]*$/u;

/** Bare if it is plain, and otherwise quoted, so that no name can pass for another part of the output. */
export function pathText(path: string): string {
  return PLAIN_PATH.test(path) ? path : quote(path);
}

export const counted = (count: number, one: string, many = `${one}s`) =>
  `${countText(count)} ${count === 1 ? one : many}`;
