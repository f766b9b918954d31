// One flat directory in shared memory, served by several threads:
//   fusewire mount examples/threads.ts DIR --threads 2 [--transport uring]
import { type Entry, errno, type Filesystem, FileType, ROOT_INODE } from "fusewire";

const SLOTS = 4096;
const BLOCKS = 4096;
const BLOCK_SIZE = 256 * 1024;
const BLOCKS_PER_FILE = 256;
const NAME_BYTES = 2 * 255;
// Each slot has a lock. The root's also guards the names. They are taken in this order: root, file, free lists.
const [FREE_LISTS, ROOT] = [0, ROOT_INODE];

const integers = (length: number) => new Int32Array(new SharedArrayBuffer(4 * length));
const column = () => new Float64Array(new SharedArrayBuffer(8 * SLOTS));
const at = (array: Int32Array | Float64Array, index: number) => array[index] ?? 0;
/** Element 0 is the first free number, and each free number's element is the next. */
const freeList = (length: number, first: number) => {
  const list = integers(length);
  for (let number = first; number < length - 1; number++) list[number] = number + 1;
  return list.fill(first, 0, 1);
};
const lengthOf = (list: Int32Array) => {
  let length = 0;
  for (let number = at(list, 0); number !== 0; number = at(list, number)) length++;
  return length;
};

/** Runs once, and every thread gets the result. Memory costs nothing until it is written to. */
export function shared() {
  const [inode, mode, nlink, uid, gid, size] = [column(), column(), column(), column(), column(), column()];
  const [atime, mtime, ctime] = [column().fill(Date.now()), column().fill(Date.now()), column().fill(Date.now())];
  [inode[ROOT], mode[ROOT], nlink[ROOT]] = [ROOT_INODE, FileType.directory | 0o755, 2];
  [uid[ROOT], gid[ROOT]] = [process.getuid?.() ?? 0, process.getgid?.() ?? 0];
  return {
    files: { inode, mode, nlink, uid, gid, size, atime, mtime, ctime, opens: column(), uses: column() },
    names: { text: new SharedArrayBuffer(SLOTS * NAME_BYTES), lengths: integers(SLOTS), chains: integers(2 * SLOTS) },
    content: { bytes: new SharedArrayBuffer(BLOCKS * BLOCK_SIZE), blocks: integers(SLOTS * BLOCKS_PER_FILE) },
    free: { slots: freeList(SLOTS, ROOT + 1), blocks: freeList(BLOCKS, 1) },
    locks: integers(16 * SLOTS),
  };
}

/** Runs in each thread. */
export default function threads(options = {}, { files, names, content, free, locks } = shared()): Filesystem {
  const [unknown] = Object.keys(options);
  if (unknown) throw new Error(`unknown option ${unknown}`);
  const [text, bytes] = [Buffer.from(names.text), Buffer.from(content.bytes)];

  /** A lock is 0 when free, 1 when held, and 2 when others may be waiting. Each has a cache line to itself. */
  function locked<Result>(slot: number, work: () => Result): Result {
    const word = 16 * slot;
    if (Atomics.compareExchange(locks, word, 0, 1) !== 0) {
      while (Atomics.exchange(locks, word, 2) !== 0) Atomics.wait(locks, word, 2);
    }
    try {
      return work();
    } finally {
      if (Atomics.exchange(locks, word, 0) === 2) Atomics.notify(locks, word, 1);
    }
  }

  /** An inode number is a slot and the count of its uses, so one that outlives its file never names another. */
  function withFile<Result>(inode: number, work: (slot: number) => Result): Result {
    const slot = inode % SLOTS;
    return locked(slot, () => {
      if (files.inode[slot] !== inode) throw errno("ESTALE");
      return work(slot);
    });
  }

  const take = (list: Int32Array) =>
    locked(FREE_LISTS, () => {
      const number = at(list, 0);
      if (number === 0) throw errno("ENOSPC");
      list[0] = at(list, number);
      return number;
    });

  const giveBack = (list: Int32Array, number: number) =>
    locked(FREE_LISTS, () => {
      list[number] = at(list, 0);
      list[0] = number;
    });

  function freeIfUnused(slot: number): void {
    if (files.nlink[slot] !== 0 || files.opens[slot] !== 0) return;
    const blocks = content.blocks.subarray(slot * BLOCKS_PER_FILE, (slot + 1) * BLOCKS_PER_FILE);
    for (let index = 0; blocks[index]; blocks[index++] = 0) giveBack(free.blocks, at(blocks, index));
    files.inode[slot] = files.size[slot] = 0;
    giveBack(free.slots, slot);
  }

  /** The memory of a range. A file keeps its blocks until it is freed, so the views stay its own while it is open. */
  function views(slot: number, start: number, end: number): Buffer[] {
    const parts = [];
    for (let index = Math.floor(start / BLOCK_SIZE); index * BLOCK_SIZE < end && start < end; index++) {
      content.blocks[slot * BLOCKS_PER_FILE + index] ||= take(free.blocks);
      const shift = (at(content.blocks, slot * BLOCKS_PER_FILE + index) - index) * BLOCK_SIZE;
      const [from, to] = [Math.max(start, index * BLOCK_SIZE), Math.min(end, (index + 1) * BLOCK_SIZE)];
      parts.push(bytes.subarray(shift + from, shift + to));
    }
    return parts;
  }

  function resize(slot: number, size: number): void {
    if (size > BLOCKS_PER_FILE * BLOCK_SIZE) throw errno("EFBIG");
    for (const part of views(slot, at(files.size, slot), size)) part.fill(0);
    files.size[slot] = size;
  }

  const touch = (slot: number) => (files.mtime[slot] = files.ctime[slot] = Date.now());
  const nameOf = (slot: number) =>
    text.toString("utf16le", slot * NAME_BYTES, slot * NAME_BYTES + at(names.lengths, slot));

  /** Where `chains` holds the name's slot, or the 0 that it would replace. Its second half is the hash buckets. */
  function linkTo(name: string): number {
    if (2 * name.length > NAME_BYTES) throw errno("ENAMETOOLONG");
    let hash = 0;
    for (let index = 0; index < name.length; index++) hash = (31 * hash + name.charCodeAt(index)) % SLOTS;
    let link = SLOTS + hash;
    while (names.chains[link] && nameOf(at(names.chains, link)) !== name) link = at(names.chains, link);
    return link;
  }

  const entryOf = (slot: number): Entry => ({
    inode: at(files.inode, slot),
    mode: at(files.mode, slot),
    nlink: files.nlink[slot],
    uid: files.uid[slot],
    gid: files.gid[slot],
    size: files.size[slot],
    atime: files.atime[slot],
    mtime: files.mtime[slot],
    ctime: files.ctime[slot],
  });

  const lookup = ({ name }: { name: string }) =>
    locked(ROOT, () => {
      const slot = at(names.chains, linkTo(name));
      return slot === 0 ? undefined : locked(slot, () => entryOf(slot));
    });

  return {
    threadSafe: true,
    lookup,
    getattr: ({ inode }) => withFile(inode, entryOf),

    setattr: ({ inode, mode, uid, gid, size, atime, mtime }) =>
      withFile(inode, (slot) => {
        if (size !== undefined) {
          resize(slot, size);
          touch(slot);
        }
        if (mode !== undefined) files.mode[slot] = (at(files.mode, slot) & ~0o7777) | mode;
        if (uid !== undefined) files.uid[slot] = uid;
        if (gid !== undefined) files.gid[slot] = gid;
        if (atime !== undefined) files.atime[slot] = Number(atime / 1_000_000n);
        if (mtime !== undefined) files.mtime[slot] = Number(mtime / 1_000_000n);
        files.ctime[slot] = Date.now();
        return entryOf(slot);
      }),

    create: ({ name, mode, caller }) =>
      locked(ROOT, () => {
        const link = linkTo(name);
        if (names.chains[link]) throw errno("EEXIST");
        const slot = take(free.slots);
        names.lengths[slot] = text.write(name, slot * NAME_BYTES, "utf16le");
        [names.chains[link], names.chains[slot]] = [slot, 0];
        touch(ROOT);
        return locked(slot, () => {
          files.uses[slot] = at(files.uses, slot) + 1;
          files.inode[slot] = slot + SLOTS * at(files.uses, slot);
          [files.mode[slot], files.uid[slot], files.gid[slot]] = [mode, caller.uid, caller.gid];
          files.nlink[slot] = files.opens[slot] = 1;
          files.atime[slot] = touch(slot);
          return { entry: entryOf(slot) };
        });
      }),

    unlink: ({ name }) =>
      locked(ROOT, () => {
        const link = linkTo(name);
        const slot = at(names.chains, link);
        if (slot === 0) throw errno("ENOENT");
        [names.chains[link], names.lengths[slot]] = [at(names.chains, slot), 0];
        touch(ROOT);
        locked(slot, () => {
          [files.nlink[slot], files.ctime[slot]] = [0, Date.now()];
          freeIfUnused(slot);
        });
      }),

    open: ({ inode }) =>
      withFile(inode, (slot) => {
        files.opens[slot] = at(files.opens, slot) + 1;
      }),

    release: ({ inode }) =>
      withFile(inode, (slot) => {
        files.opens[slot] = at(files.opens, slot) - 1;
        freeIfUnused(slot);
      }),

    read: ({ inode, offset, size }) =>
      withFile(inode, (slot) => views(slot, offset, Math.min(offset + size, at(files.size, slot)))),

    write: ({ inode, offset, data }) =>
      withFile(inode, (slot) => {
        if (offset + data.length > at(files.size, slot)) resize(slot, offset + data.length);
        let copied = 0;
        for (const part of views(slot, offset, offset + data.length)) {
          // `copy` and `set` write shared memory a word at a time.
          part.fill(copied === 0 ? data : data.subarray(copied));
          copied += part.length;
        }
        touch(slot);
      }),

    readdir: () =>
      locked(ROOT, () => {
        const entries = [".", ".."].map((name) => ({ name, mode: FileType.directory as number, ino: ROOT_INODE }));
        for (let slot = 0; slot < SLOTS; slot++) {
          if (names.lengths[slot])
            entries.push({ name: nameOf(slot), mode: FileType.file, ino: at(files.inode, slot) });
        }
        return entries;
      }),

    statfs: () =>
      locked(FREE_LISTS, () => ({
        bsize: BLOCK_SIZE,
        blocks: BLOCKS - 1,
        bfree: lengthOf(free.blocks),
        files: SLOTS - ROOT,
        ffree: lengthOf(free.slots),
      })),

    readdirplus: ({ entries }) => entries.map(lookup),
  };
}
