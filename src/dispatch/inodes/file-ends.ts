// A write on an O_APPEND descriptor looks the same with RWF_NOAPPEND, but for its offset: a true append is at the size
// that the kernel believes. The kernel drops attributes that a write has overtaken, so that size is known as a range.

/** A single size where the two are equal, which spares most files an object. */
type Ends = number | { readonly least: number; readonly most: number };

const leastOf = (ends: Ends) => (typeof ends === "number" ? ends : ends.least);
const mostOf = (ends: Ends) => (typeof ends === "number" ? ends : ends.most);

/** Where the kernel may think that each file ends. A file that is not here may end anywhere. */
export class FileEnds {
  readonly #ends = new Map<number, Ends>();

  mayEndAt(inode: number, offset: number): boolean {
    const ends = this.#ends.get(inode);
    return ends === undefined || (offset >= leastOf(ends) && offset <= mostOf(ends));
  }

  /** The kernel is told a size. If it has not known the file so far, that is the only one that it can believe. */
  told(inode: number, size: number, isNew = false): void {
    const ends = this.#ends.get(inode);
    if (ends === size) return;
    if (ends !== undefined) this.#set(inode, Math.min(leastOf(ends), size), Math.max(mostOf(ends), size));
    else if (isNew) this.#ends.set(inode, size);
  }

  /** The kernel has seen a write reach `end`. */
  reached(inode: number, end: number): void {
    const ends = this.#ends.get(inode);
    if (ends !== undefined && end > leastOf(ends)) this.#set(inode, end, Math.max(mostOf(ends), end));
  }

  truncated(inode: number, size: number): void {
    if (this.#ends.has(inode)) this.#ends.set(inode, size);
  }

  forget(inode: number): void {
    this.#ends.delete(inode);
  }

  #set(inode: number, least: number, most: number): void {
    this.#ends.set(inode, least === most ? least : { least, most });
  }
}
