import { errno } from "../../filesystem/errors.ts";

/** File content is allocated and counted in pages, as on tmpfs. */
export const PAGE_SIZE = 4096;

// Division, because bit operations would cut offsets to 32 bits.
export function pageFloor(offset: number): number {
  return Math.floor(offset / PAGE_SIZE) * PAGE_SIZE;
}

export function pageCeiling(offset: number): number {
  return Math.ceil(offset / PAGE_SIZE) * PAGE_SIZE;
}

/** A limited supply, of bytes or of inodes. */
export class Quota {
  readonly total: number;
  free: number;

  constructor(total: number) {
    this.total = total;
    this.free = total;
  }

  /** Fails with ENOSPC unless `amount` is free. */
  require(amount: number): void {
    if (amount > this.free) throw errno("ENOSPC");
  }

  take(amount: number): void {
    this.require(amount);
    this.free -= amount;
  }

  giveBack(amount: number): void {
    this.free += amount;
  }
}
