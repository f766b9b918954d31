// A backend for the supervisor. Looking up "crash" kills its server.
import { FileType, fromPaths } from "fusewire";

const TEXT = Buffer.from("hello\n");

export default fromPaths({
  getattr({ path }) {
    if (path === "/crash") process.kill(process.pid, "SIGKILL");
    return path === "/" ? { mode: FileType.directory | 0o555 } : { mode: FileType.file | 0o444, size: TEXT.length };
  },
  read: ({ offset, size }) => TEXT.subarray(offset, offset + size),
});
