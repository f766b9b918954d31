// Backends whose file `v` is replaced behind the mount, and a client that checks what it reads.
import fs from "node:fs";
import { setImmediate as tick } from "node:timers/promises";
import { python } from "../../support/clients.ts";

/** Each version is one letter, repeated to a length that goes with it. */
export const versionOf = (count) => Buffer.alloc(100 + 3000 * (count % 5), 97 + (count % 5));

const CHECKS = `
        def version(count): return bytes([97 + count % 5]) * (100 + 3000 * (count % 5))
        def to_the_end(fd): return b"".join(iter(lambda: read(fd, 4096), b""))
        def by_size(fd): return read(fd, fstat(fd).st_size)
        def spliced(fd):
            copy = memfd_create("copy")
            while sendfile(copy, fd, None, 1 << 20): pass
            data = pread(copy, 1 << 20, 0); close(copy)
            return data
        def check(ways, seconds):
            end, seen = time.time() + seconds, set()
            while time.time() < end or len(seen) < 2:
                for way in ways:
                    fd = open("v", O_RDONLY); data = way(fd); close(fd); stat("v")
                    assert data in map(version, range(5)), (way.__name__, len(data), set(data))
                    seen.add(data[0])
        def replace_for_ever(source):
            for count in range(1 << 60):
                put(source + "/t", version(count)); rename(source + "/t", source + "/v")`;

/** Reads `v` from two processes in three ways. With `source`, a third replaces it there as fast as it can. */
export function readWhileReplaced(mountpoint, source = "") {
  return python(
    mountpoint,
    `${CHECKS}
        source = ${JSON.stringify(source)}
        replacer = source and fork()
        if replacer == 0: replace_for_ever(source)
        try:
            size = len(get("v"))
            while len(get("v")) == size: pass
            ways, seconds = (to_the_end, by_size, spliced), float(environ.get("REPLACE_SECONDS", 0.4))
            for wait in [in_child(lambda: check(ways, seconds)) for _ in range(2)]: wait()
        finally:
            if replacer: kill(replacer, 9); waitpid(replacer, 0)`,
  );
}

/** Calls `replace` with one version after another, between requests, until `reading` settles. */
export async function replacingUntil(reading, replace) {
  let done = false;
  const finished = reading.finally(() => (done = true));
  finished.catch(() => {});
  for (let count = 0; !done; count++) {
    replace(versionOf(count));
    await tick();
  }
  return finished;
}

/** A path filesystem over a host directory. `handles` is "none", "read" or "read and getattr". */
export function hostPaths(source, { numbers, handles }) {
  const open = new Set();
  const paths = {
    getattr({ path, handle }) {
      const byHandle = handles === "read and getattr" && handle !== undefined;
      if (path === "" && !byHandle) return undefined;
      const stats = byHandle ? fs.fstatSync(handle) : fs.lstatSync(source + path);
      return numbers ? stats : { mode: stats.mode, size: stats.size, mtime: stats.mtimeMs };
    },
    readdir: ({ path }) => fs.readdirSync(source + path),
    read({ path, handle, offset, size, allocate }) {
      if (handle === undefined) return fs.readFileSync(source + path).subarray(offset, offset + size);
      const buffer = allocate();
      return buffer.subarray(0, fs.readSync(handle, buffer, 0, size, offset));
    },
  };
  if (handles === "none") return { paths, open };
  paths.open = ({ path }) => {
    const handle = fs.openSync(source + path);
    open.add(handle);
    return { handle };
  };
  paths.release = ({ handle }) => {
    open.delete(handle);
    fs.closeSync(handle);
  };
  return { paths, open };
}
