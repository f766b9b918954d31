import { python } from "../support/clients.ts";

/**
 * A path filesystem over the directory `data`. A file beside it named "before-OPERATION" or "after-OPERATION" makes the
 * server die at that point, once. "hold-OPERATION" makes the operation wait while it is there.
 */
export const PATHS = `
  import fs from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  import { fromPaths, wrap } from "fusewire";
  const at = (path) => "data" + path;
  function dieIf(marker) {
    if (!fs.existsSync(marker)) return;
    fs.unlinkSync(marker);
    process.kill(process.pid, "SIGKILL");
  }
  export default ({ ino }) => fromPaths(wrap({
    getattr({ path, handle }) {
      if (path === "/poison") process.exit(3);
      const stats = handle === undefined ? fs.lstatSync(at(path)) : fs.fstatSync(handle);
      return ino ? stats : { mode: stats.mode, size: stats.size };
    },
    readdir: ({ path }) => fs.readdirSync(at(path)),
    open: ({ path, flags }) => ({ handle: fs.openSync(at(path), flags) }),
    create: ({ path, flags }) => ({ handle: fs.openSync(at(path), flags) }),
    release: ({ handle }) => fs.closeSync(handle),
    read({ handle, offset, size }) {
      const bytes = Buffer.alloc(size);
      return bytes.subarray(0, fs.readSync(handle, bytes, 0, size, offset));
    },
    write: ({ handle, offset, data }) => fs.writeSync(handle, data, 0, data.length, offset),
    setattr({ path, size }) { if (size !== undefined) fs.truncateSync(at(path), size); },
    mkdir: ({ path }) => void fs.mkdirSync(at(path)),
    rmdir: ({ path }) => fs.rmdirSync(at(path)),
    unlink: ({ path }) => fs.unlinkSync(at(path)),
    renameFlags: true,
    rename({ path, newPath, exchange }) {
      if (exchange) fs.renameSync(at(newPath), "spare");
      if (fs.existsSync("halfway-rename")) fs.copyFileSync(at(path), at(newPath));
      dieIf("halfway-rename");
      fs.renameSync(at(path), at(newPath));
      if (exchange) fs.renameSync("spare", at(path));
    },
    statfs: () => ({}),
  }, async ({ operation }, next) => {
    dieIf("before-" + operation);
    const result = next();
    dieIf("after-" + operation);
    while (fs.existsSync("hold-" + operation)) await sleep(5);
    return result;
  }));`;

/** Runs Python in `m`. `kill()` kills the supervisor's server, and `fresh(fd)` reads a file past the kernel's cache. */
export function client(directory, supervisor, script) {
  return python(
    `${directory}/m`,
    `
    top, supervisor = ${JSON.stringify(directory)}, ${supervisor}
    def servers(): return get(f"/proc/{supervisor}/task/{supervisor}/children").split()
    def replaced(by):
        old = servers()[0]
        by(int(old))
        while old in servers(): time.sleep(0.002)
        statvfs(top + "/m")
    def kill(): replaced(lambda server: os.kill(server, 9))
    def hang_up(): replaced(lambda _: os.kill(supervisor, signal.SIGHUP))
    def arm(marker): put(f"{top}/{marker}")
    def fresh(fd):
        posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED)
        return pread(fd, 100, 0)
    ${script.trim()}`,
  );
}
