import { type Filesystem, FileType, ROOT_INODE } from "fusewire";

const text = Buffer.from("Hello World!\n");
const file = { inode: 2, mode: FileType.file | 0o444, size: text.length };
export default {
  lookup: ({ name }) => (name === "hello" ? file : undefined),
  getattr: ({ inode }) => (inode === ROOT_INODE ? { mode: FileType.directory | 0o555 } : file),
  readdir: () => [".", "..", "hello"].map((name) => ({ name, ino: name === "hello" ? file.inode : ROOT_INODE })),
  read: ({ offset, size }) => text.subarray(offset, offset + size),
} satisfies Filesystem;
