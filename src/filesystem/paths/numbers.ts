// The inode numbers that programs see. Each follows from what a listing or a new process knows too, and not from the
// order in which files were met.
import type { Id } from "./stats.ts";

const FIRST_MADE_UP = 2 ** 52;

/** Whether a number may be one of `madeUpNumber`'s, which tell of a name that a file once had, and not of the file. */
export function isMadeUp(ino: Id | undefined): ino is number {
  return typeof ino === "number" && ino >= FIRST_MADE_UP && ino < 2 * FIRST_MADE_UP;
}

/** A supervisor's lookup says which number an earlier process made up for the file, which may since have been renamed. */
export interface RememberedNumber {
  readonly earlierIno?: number | undefined;
}

function stir(state: number, value: number, factor: number): number {
  const product = Math.imul(state ^ value, factor);
  return product ^ (product >>> 15);
}

/** A number for a file that has none, from its name and its directory's number. It is not among `taken`. */
export function madeUpNumber(directory: Id, name: string, taken: ReadonlyMap<number, unknown>): number {
  const seed = typeof directory === "bigint" ? Number(BigInt.asUintN(53, directory)) : directory;
  let low = stir(0x243f6a88, seed, 0x9e3779b1);
  let high = stir(low, seed / 2 ** 32, 0x85ebca77);
  for (let at = 0; ; at++) {
    low = stir(low, at < name.length ? name.charCodeAt(at) : high, 0x9e3779b1);
    high = stir(high, low, 0x85ebca77);
    if (at < name.length) continue;
    const number = FIRST_MADE_UP + (high >>> 12) * 2 ** 32 + (low >>> 0);
    if (!taken.has(number)) return number;
  }
}

const ALL_64_BITS = 2n ** 64n - 1n;

// A mask and no loop, since the optimiser of Node 20 crashes on `BigInt.asUintN(64)` in one.
const fold = (bits: bigint) => ((bits ^ (bits >> 32n)) * 0x9e3779b97f4a7c15n) & ALL_64_BITS;

/** Gives each 64-bit value another, with no pattern. */
const scatter = (value: bigint) => fold(fold(fold(value & ALL_64_BITS)));

/** Programs see one device, so another's numbers are spread over all 64 bits, whichever of them the backend uses. */
export function foreignNumber(dev: Id, ino: Id): bigint {
  return scatter(BigInt(ino) + scatter(BigInt(dev) + 1n));
}
