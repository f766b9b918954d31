// The handlers that read and change the content of regular files.
import { errno } from "../../filesystem/errors.ts";
import type { Filesystem } from "../../filesystem/filesystem.ts";
import { Content } from "./content.ts";
import { type Node, SECTOR_SIZE } from "./node.ts";
import type { Store } from "./store.ts";

const MAX_FILE_SIZE = Number.MAX_SAFE_INTEGER;
/** One copy holds up every other request. Callers of copy_file_range(2) go on after a short count. */
const MAX_COPY_BYTES = 8 * 1024 * 1024;
const NO_BYTES = new Uint8Array(0);

export function fileHandlers(store: Store): Filesystem {
  function contentOf(node: Node): Content {
    node.content ??= new Content(store.space);
    return node.content;
  }

  /** Writes what fits, in the filesystem and in the largest file, and returns that count. */
  function writeSome(node: Node, offset: number, data: Uint8Array): number {
    const room = MAX_FILE_SIZE - offset;
    if (room <= 0) return 0;
    const content = contentOf(node);
    const count = content.write(offset, data.length > room ? data.subarray(0, room) : data);
    if (count === 0) return 0;
    if (offset + count > node.size) node.size = offset + count;
    node.blocks = content.allocated / SECTOR_SIZE;
    node.markModified();
    return count;
  }

  return {
    read({ inode, offset, size }) {
      const node = store.file(inode);
      checkCount(offset);
      checkCount(size);
      store.accessed(node);
      const end = Math.min(offset + size, node.size);
      if (offset >= end) return NO_BYTES;
      const content = contentOf(node);
      const first = content.viewAt(offset, end);
      return first.length === end - offset ? first : content.read(offset, end);
    },

    // `append` needs no care: every change passes through the kernel, so its offset is the end.
    write({ inode, offset, data }) {
      const node = store.file(inode);
      checkCount(offset);
      const count = writeSome(node, offset, data);
      if (count === 0 && data.length > 0) throw noRoomAt(offset);
      return count;
    },

    copyFileRange({ inode, offset, targetInode, targetOffset, length }) {
      const source = store.file(inode);
      const target = store.file(targetInode);
      checkCount(offset);
      checkCount(targetOffset);
      checkCount(length);
      const available = Math.min(length, source.size - offset);
      if (available <= 0) return 0;
      if (source === target && Math.abs(offset - targetOffset) < available) throw errno("EINVAL");
      let copied = 0;
      for (const view of contentOf(source).read(offset, offset + Math.min(available, MAX_COPY_BYTES))) {
        const count = writeSome(target, targetOffset + copied, view);
        copied += count;
        if (count < view.length) break;
      }
      if (copied === 0) throw noRoomAt(targetOffset);
      store.accessed(source);
      return copied;
    },

    fallocate({ inode, offset, length, keepSize, punchHole, zeroRange }) {
      const node = store.file(inode);
      checkCount(offset);
      checkCount(length);
      if (length === 0) throw errno("EINVAL");
      if (punchHole && (zeroRange || !keepSize)) throw errno("EOPNOTSUPP");
      const end = offset + length;
      if (end > MAX_FILE_SIZE) throw errno("EFBIG");
      const content = contentOf(node);
      if (punchHole) content.punch(offset, end);
      else content.reserve(offset, end);
      if (zeroRange) content.zero(offset, end);
      if (!keepSize && end > node.size) node.size = end;
      node.blocks = content.allocated / SECTOR_SIZE;
      node.markModified();
    },

    lseek({ inode, offset, find }) {
      const node = store.file(inode);
      if (offset < 0 || offset >= node.size) throw errno("ENXIO");
      checkCount(offset);
      if (find === "hole") return Math.min(contentOf(node).nextHole(offset), node.size);
      const found = contentOf(node).nextData(offset);
      if (found >= node.size) throw errno("ENXIO");
      return found;
    },
  };
}

/** Sets a regular file's size. Unless the file grows, this also frees what was reserved past its end. */
export function truncate(node: Node, size: number): void {
  checkCount(size);
  if (size > MAX_FILE_SIZE) throw errno("EFBIG");
  if (node.content && size <= node.size) {
    node.content.punch(size, Infinity);
    node.blocks = node.content.allocated / SECTOR_SIZE;
  }
  node.size = size;
  // Even if the size stays: the kernel leaves the times of ftruncate(2) and O_TRUNC to the server.
  node.markModified();
}

function checkCount(bytes: number): void {
  if (!Number.isInteger(bytes) || bytes < 0) throw errno("EINVAL");
}

function noRoomAt(offset: number): Error {
  return errno(offset >= MAX_FILE_SIZE ? "EFBIG" : "ENOSPC");
}
