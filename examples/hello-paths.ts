import { FileType, fromPaths } from "fusewire";

const text = Buffer.from("Hello World!\n");
const file = { mode: FileType.file | 0o444, size: text.length };

export default fromPaths({
  getattr: ({ path }) => (path === "/" ? { mode: FileType.directory | 0o555 } : path === "/hello" ? file : undefined),
  readdir: () => ["hello"],
  read: ({ offset, size }) => text.subarray(offset, offset + size),
});
