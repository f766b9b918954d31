// One flat directory in memory. Three filesystems are written on it, so that they differ in their API alone.
const FILE = 0o100000;

export class File {
  readonly inode: number;
  readonly mode: number;
  size = 0;
  mtime = Date.now();
  #bytes = EMPTY;

  constructor(inode: number, mode: number) {
    this.inode = inode;
    this.mode = mode;
  }

  attributes() {
    return { inode: this.inode, mode: this.mode, size: this.size, mtime: this.mtime };
  }

  read(offset: number, size: number): Buffer {
    return this.#bytes.subarray(offset, Math.min(offset + size, this.size));
  }

  write(offset: number, data: Uint8Array): number {
    const end = offset + data.length;
    if (end > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], Math.max(end, 2 * this.#bytes.length));
    this.#bytes.set(data, offset);
    this.size = Math.max(this.size, end);
    this.mtime = Date.now();
    return data.length;
  }
}

const EMPTY: Buffer = Buffer.alloc(0);

export class Store {
  readonly root = new File(1, 0o040755);
  readonly files = new Map<string, File>();
  #nextInode = 2;

  create(name: string, mode: number): File {
    const file = new File(this.#nextInode++, FILE | mode);
    this.files.set(name, file);
    return file;
  }

  find(path: string): File | undefined {
    return path === "/" ? this.root : this.files.get(path.slice(1));
  }
}
