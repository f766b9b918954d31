// Programs see one device, and take two files with one number for hard links, or two directories for a loop.

export type Ino = number | bigint;

/** The usual numbers are below this. Those of other devices get a prefix above it. */
const PREFIX_UNIT = 2 ** 40;
const PREFIXES = 4096;
/** Prefixed numbers lie from here up to 2^53, so that they stay exact in JavaScript programs. */
const FIRST_PREFIXED = PREFIXES * PREFIX_UNIT;
const GOLDEN_RATIO = 0x9e3779b97f4a7c15n;

/** Gives each file under a source a number of its own, which is the same in every mount of that source. */
export class InodeNumbers {
  readonly #rootDevice: number;
  readonly #prefixes = new Map<number, number>();
  readonly #taken = new Set<number>();

  constructor(rootDevice: number) {
    this.#rootDevice = rootDevice;
  }

  shown(device: number, ino: Ino): Ino {
    if (device === this.#rootDevice && (ino < FIRST_PREFIXED || ino >= 2 * FIRST_PREFIXED)) return ino;
    const prefix = ino < PREFIX_UNIT ? this.#prefixOf(device) : undefined;
    if (prefix !== undefined) return FIRST_PREFIXED + prefix * PREFIX_UNIT + Number(ino);
    // With no room for a prefix, the device's numbers move to a far corner of the 64 bits.
    return BigInt.asUintN(64, BigInt(ino) ^ ((BigInt(device) + 1n) * GOLDEN_RATIO));
  }

  #prefixOf(device: number): number | undefined {
    const known = this.#prefixes.get(device);
    if (known !== undefined || this.#taken.size === PREFIXES) return known;
    let prefix = (device ^ (device >>> 12)) & (PREFIXES - 1);
    while (this.#taken.has(prefix)) prefix = (prefix + 1) % PREFIXES;
    this.#taken.add(prefix);
    this.#prefixes.set(device, prefix);
    return prefix;
  }
}
