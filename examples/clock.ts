// A file that the kernel may cache for an hour, and that is still never out of date.
// fusewire mount examples/clock.ts DIR
import { FileType, fromPaths } from "fusewire";

let mtime = new Date();
const text = () => Buffer.from(`${mtime.toISOString()}\n`);
let timer: NodeJS.Timeout | undefined;

export default fromPaths({
  init({ notify }) {
    timer = setInterval(() => {
      mtime = new Date();
      notify.invalidateInode({ path: "/time" }).catch(console.error);
    }, 1000);
  },
  destroy: () => clearInterval(timer),
  getattr({ path }) {
    if (path === "/") return { mode: FileType.directory | 0o555 };
    return path === "/time"
      ? { mode: FileType.file | 0o444, size: text().length, mtime, attrTimeout: 3600 }
      : undefined;
  },
  readdir: () => ["time"],
  open: () => ({ keepCache: true }),
  read: ({ offset, size }) => text().subarray(offset, offset + size),
});
