/** Whole pages of a file that count as allocated. */
export interface Extent {
  readonly start: number;
  readonly end: number;
  /** Undefined where space is only reserved. In a single page it may stop early, and zeros follow. */
  bytes: Uint8Array | undefined;
}

const MAX_GROUP_LENGTH = 512;

/** Extents that do not overlap, in order. They are kept in groups, so that an insertion moves few of them. */
export class ExtentIndex {
  /** No group is empty. */
  #groups: Extent[][] = [];

  /** The extent that holds `offset`, or else the next one. */
  from(offset: number): Extent | undefined {
    const group = this.#groups[this.#groupIndex(offset)];
    return group?.[positionIn(group, offset)];
  }

  insert(extent: Extent): void {
    const index = this.#groupIndex(extent.start);
    const group = this.#groups[index];
    if (group === undefined) {
      this.#groups = [[extent]];
      return;
    }
    group.splice(positionIn(group, extent.start), 0, extent);
    if (group.length > MAX_GROUP_LENGTH) this.#groups.splice(index + 1, 0, group.splice(MAX_GROUP_LENGTH / 2));
  }

  remove(extent: Extent): void {
    const index = this.#groupIndex(extent.start);
    const group = this.#groups[index] as Extent[];
    if (group.length === 1) this.#groups.splice(index, 1);
    else group.splice(positionIn(group, extent.start), 1);
  }

  /** The first group that ends after `offset`, or else the last. */
  #groupIndex(offset: number): number {
    let low = 0;
    let high = this.#groups.length - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      const group = this.#groups[middle] as Extent[];
      if ((group[group.length - 1] as Extent).end > offset) high = middle;
      else low = middle + 1;
    }
    return low;
  }
}

/** The position of the first extent that ends after `offset`, or else the group's length. */
function positionIn(group: readonly Extent[], offset: number): number {
  let low = 0;
  let high = group.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((group[middle] as Extent).end > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}
