// Filesystems that go wrong only after several calls. Each is `memory` with some handlers replaced.
import { memory } from "../../src/backends/memory/index.ts";
import { errno } from "../../src/filesystem/errors.ts";

export function withBug(bug) {
  const inner = memory();
  return { ...inner, ...bug(inner) };
}

const sizeOf = (inner, inode) => inner.getattr({ inode }).size;
const contentOf = (inner, { inode, caller }) => {
  const size = sizeOf(inner, inode);
  return Buffer.concat([inner.read({ inode, caller, offset: 0, size, allocate: () => Buffer.alloc(size) })].flat());
};
const put = (inner, { inode, caller }, offset, data) => inner.write({ inode, caller, offset, data });

/** Gives each open file the handle that `make` returns. */
const withHandles = (inner, make) => ({
  open: (request) => ({ handle: make(request.inode) }),
  create(request) {
    const { entry } = inner.create(request);
    return { entry, handle: make(entry.inode) };
  },
});

/** Calls `then` after each of the handlers, with its request and result. */
const after = (inner, methods, then) =>
  Object.fromEntries(
    methods.map((method) => [
      method,
      (request) => {
        const result = inner[method](request);
        then(request, result);
        return result;
      },
    ]),
  );

/** A handle that has been written to keeps its buffer when the file shrinks, and shows it again when the file grows. */
export const oldBytesComeBack = (inner) => ({
  ...withHandles(inner, () => ({ buffer: Buffer.alloc(0) })),
  ...after(inner, ["write"], (request) => {
    request.handle.buffer = contentOf(inner, request);
  }),
  setattr(request) {
    const before = sizeOf(inner, request.inode);
    const result = inner.setattr(request);
    const old = request.handle?.buffer.subarray(before, request.size ?? 0);
    if (old?.length) put(inner, request, before, old);
    return result;
  },
});

export const SUBTLE_BUGS = {
  "an overwrite counts its blocks from its length, and not from its offset": (inner) => ({
    write(request) {
      const { inode, offset, data } = request;
      const overwrites = data.length >= 4096 && offset + data.length <= sizeOf(inner, inode);
      const reach = Math.ceil(data.length / 4096) * 4096 - (offset % 4096);
      inner.write(overwrites ? { ...request, data: data.subarray(0, reach) } : request);
    },
  }),

  "a rename refreshes the kept listing of its old directory only"(inner) {
    const listings = new Map();
    const changes = ["create", "mkdir", "symlink", "link", "unlink", "rmdir", "rename"];
    return {
      ...after(inner, changes, ({ parent }) => listings.delete(parent)),
      ...after(inner, ["forget"], ({ inode }) => listings.delete(inode)),
      readdirplus: undefined,
      readdir(request) {
        if (!listings.has(request.inode)) listings.set(request.inode, [...inner.readdir(request)]);
        return listings.get(request.inode);
      },
    };
  },

  "a copy of a whole file shares its storage, and a write does not part them"(inner) {
    const twins = new Map();
    return {
      copyFileRange(request) {
        const { inode, targetInode, offset, targetOffset, length } = request;
        const isWhole = offset === 0 && targetOffset === 0 && length >= sizeOf(inner, inode);
        if (isWhole && sizeOf(inner, targetInode) <= length) twins.set(inode, targetInode).set(targetInode, inode);
        return inner.copyFileRange(request);
      },
      ...after(inner, ["write"], (request) => {
        if (twins.has(request.inode)) inner.write({ ...request, inode: twins.get(request.inode) });
      }),
      ...after(inner, ["forget"], ({ inode }) => twins.delete(twins.get(inode)) && twins.delete(inode)),
    };
  },

  "a small file is kept in its inode, and a truncation that moves it out leaves the bytes behind": (inner) => ({
    setattr(request) {
      const before = sizeOf(inner, request.inode);
      if (before <= 60 && request.size > 60) inner.setattr({ ...request, size: 0 });
      return inner.setattr(request);
    },
  }),

  "a pool of three connections takes the oldest from a file that is still open"(inner) {
    const pool = [];
    const connect = () => {
      const handle = { connected: true, used: false };
      if (pool.push(handle) > 3) pool.shift().connected = false;
      return handle;
    };
    return {
      ...withHandles(inner, connect),
      release: ({ handle }) => void (handle.connected && pool.splice(pool.indexOf(handle), 1)),
      write(request) {
        if (request.handle.used && !request.handle.connected) throw errno("EBADF");
        request.handle.used = true;
        return inner.write(request);
      },
    };
  },

  "the first close of an unlinked file frees it, though it is open twice": (inner) => ({
    release({ inode, caller }) {
      if (inner.getattr({ inode }).nlink === 0) inner.setattr({ inode, caller, size: 0 });
    },
  }),

  "a moved directory keeps its old parent, which then cannot move into it"(inner) {
    const parents = new Map();
    return {
      ...after(inner, ["mkdir"], ({ parent }, { inode }) => parents.set(inode, parent)),
      rename(request) {
        const { inode } = inner.lookup(request);
        for (let above = request.newParent; above; above = parents.get(above)) {
          if (above === inode) throw errno("EINVAL");
        }
        return inner.rename(request);
      },
    };
  },

  "a block that fsync has saved is not marked dirty again, so close brings the saved one back": (inner) => ({
    ...withHandles(inner, () => ({ dirty: false, saved: undefined })),
    ...after(inner, ["write"], ({ handle }) => Object.assign(handle, { dirty: true })),
    fsync(request) {
      const { handle } = request;
      if (handle.dirty) Object.assign(handle, { dirty: false, saved: contentOf(inner, request).subarray(0, 4096) });
    },
    release(request) {
      const { dirty, saved } = request.handle;
      if (dirty && saved?.length <= sizeOf(inner, request.inode)) put(inner, request, 0, saved);
    },
  }),

  "an appender remembers where it left off, whatever has happened to the file": (inner) => ({
    ...withHandles(inner, () => ({ end: undefined })),
    write(request) {
      const { append, handle, data } = request;
      const offset = append ? (handle.end ?? request.offset) : request.offset;
      handle.end = offset + data.length;
      return put(inner, request, offset, data);
    },
  }),

  "targets are kept by name, and a symlink that is renamed over another gets its target"(inner) {
    const [targets, names] = [new Map(), new Map()];
    const key = ({ parent, name }) => `${parent}/${name}`;
    return {
      ...after(inner, ["symlink"], (request) => targets.set(key(request), request.target)),
      ...after(inner, ["unlink"], (request) => targets.delete(key(request))),
      ...after(inner, ["rename"], (request) => targets.delete(key(request))),
      ...after(inner, ["lookup"], (request, entry) => names.set(entry?.inode, key(request))),
      readlink: (request) => targets.get(names.get(request.inode)) ?? inner.readlink(request),
    };
  },
};
