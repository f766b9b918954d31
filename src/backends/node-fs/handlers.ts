import { constants, type Dirent, type StatsFs } from "node:fs";
import { posix } from "node:path";
import { decodeName } from "../../../protocol/names.ts";
import { FileType, typeOf, type Usage } from "../../filesystem/attributes.ts";
import { cameTooLate, errno, unlessMissing } from "../../filesystem/errors.ts";
import type { PathFilesystem, PathRequestOf } from "../../filesystem/paths/path-filesystem.ts";
import { adopt, setattr } from "./attributes.ts";
import { appenderOf, Descriptors, type OpenFile } from "./descriptors.ts";
import type { AnyStats, Source } from "./source.ts";

const { O_APPEND, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDWR, O_WRONLY } = constants;
/** Set-id bits wait until the file has its owner. */
const PLAIN_BITS = 0o1777;
const OWNER_READ_WRITE = 0o600;

/** O_APPEND stays out, as each write says whether it appends. The kernel follows O_SYNC writes with an fsync by itself. */
function openFlags(source: Source, flags: number, creating: boolean): number | string {
  const access = flags & (O_WRONLY | O_RDWR);
  if (source.isHost) return access | O_NOFOLLOW | (creating ? O_CREAT | O_EXCL : 0);
  return creating ? "wx+" : access ? "r+" : "r";
}

async function undoOnFailure<Result>(work: Promise<Result>, undo: () => Promise<unknown>): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    await Promise.allSettled([undo()]);
    throw error;
  }
}

async function opened(source: Source, path: string, flags: number, descriptor: unknown) {
  const handle: OpenFile = { descriptor };
  const appends = (flags & O_APPEND) !== 0 && (flags & (O_WRONLY | O_RDWR)) !== 0;
  // Now, while the file's mode allows it.
  if (appends && source.hasTrueDescriptors) await appenderOf(source, path, handle);
  // The page cache would split a record at the end of a page, and let another writer's come between.
  return { handle, directIo: appends && (flags & O_WRONLY) !== 0 };
}

async function create(source: Source, descriptors: Descriptors, request: PathRequestOf<"create">) {
  const { path, flags, mode } = request;
  const location = source.locate(path);
  // memfs holds a new file's mode against its creator, and any source does so against a second descriptor.
  const firstMode = (mode & PLAIN_BITS) | (source.isHost && !(flags & O_APPEND) ? 0 : OWNER_READ_WRITE);
  const descriptor = await source.call("open", location, openFlags(source, flags, true), firstMode).catch((error) => {
    throw cameTooLate(request, error) ? errno("ESTALE") : error;
  });
  const { handle, directIo } = await opened(source, path, flags, descriptor);
  const undo = () => descriptors.close(handle).finally(() => source.call("unlink", location));
  const adopted = adopt(source, request, mode, source.hasTrueDescriptors ? descriptor : undefined);
  return { handle, directIo, attributes: await undoOnFailure(adopted, undo) };
}

/** ZenFS counts in fractions of a block. */
function usageOf({ bsize, blocks, bfree, bavail, files, ffree }: StatsFs): Usage {
  const counts = Object.entries({ bsize, blocks, bfree, bavail, files, ffree }).filter(([, count]) => count >= 0);
  return Object.fromEntries(
    counts.map(([name, count]) => [name, Math.min(Math.floor(Number(count)), Number.MAX_SAFE_INTEGER)]),
  );
}

/** Imitations give a symlink no size or no permissions, and git then takes it for changed. */
async function describe(source: Source, path: string, descriptor: unknown): Promise<AnyStats> {
  const stats = await source.stat(path, descriptor);
  if (source.isHost || typeOf(Number(stats.mode)) !== FileType.symlink || !source.has("readlink")) return stats;
  const size = Buffer.byteLength(await source.call<string | Buffer>("readlink", source.locate(path)));
  return Object.assign(Object.create(stats), { mode: FileType.symlink | 0o777, size });
}

/** The type of the file at a path, or undefined if there is none. */
async function typeAt(source: Source, path: string): Promise<number | undefined> {
  return source.stat(path).then(({ mode }) => typeOf(Number(mode)), unlessMissing);
}

/** memfs would rename over such a directory, and lose what it holds. */
async function hasEntries(source: Source, path: string): Promise<boolean> {
  if ((await typeAt(source, path)) !== FileType.directory) return false;
  return (await source.call<string[]>("readdir", source.locate(path))).length > 0;
}

/** memfs would move a symlink's target in its place, and goes on counting a name that it replaces. */
async function renameOnMemfs(source: Source, request: PathRequestOf<"rename">): Promise<void> {
  const { path, newPath, caller } = request;
  const [from, to] = [source.locate(path), source.locate(newPath)];
  const { mode, uid, gid } = await source.stat(path);
  const replaced = await typeAt(source, newPath);
  // Nothing is removed for a rename that would then be refused.
  for (const end of [path, newPath]) await source.call("access", source.locate(posix.dirname(end)), constants.W_OK);
  if (replaced !== undefined) await source.call(replaced === FileType.directory ? "rmdir" : "unlink", to);
  if (typeOf(Number(mode)) !== FileType.symlink) return source.call("rename", from, to);
  await source.call("symlink", await source.call("readlink", from), to);
  await adopt(source, { ...request, path: newPath, caller: { ...caller, uid: Number(uid), gid: Number(gid) } });
  await source.call("unlink", from);
}

/** The kernel takes a short read for the end of the file. */
async function read({ call }: Source, handle: unknown, { offset, size, allocate }: PathRequestOf<"read">) {
  const buffer = allocate();
  let filled = 0;
  while (filled < size) {
    const count = await call<number>("read", handle, buffer, filled, size - filled, offset + filled);
    if (!(count > 0)) break;
    filled += count;
  }
  return buffer.subarray(0, filled);
}

export function sourceHandlers(source: Source): PathFilesystem<OpenFile> {
  const { call, has } = source;
  const descriptors = new Descriptors(source);
  const at = (path: string) => source.locate(path);
  const when = <Handler>(name: string, handler: Handler) => (has(name) ? handler : undefined);
  return {
    listsAttributes: true,
    init: () => source.connect(),
    getattr: async (request) => describe(source, request.path, await descriptors.held(request)),
    setattr: (request) =>
      descriptors.inTurn(request.path, async () =>
        setattr(source, { ...request, handle: await descriptors.held(request) }),
      ),
    statfs: when("statfs", () =>
      call<StatsFs>("statfs", at("/")).then(usageOf, (error: unknown) => {
        if (source.isHost) throw error;
        // Imitations have the function, but may throw that it is not implemented.
        return {};
      }),
    ),

    readdir: ({ path }) =>
      call<(string | Dirent)[]>("readdir", at(path), {
        withFileTypes: true,
        encoding: source.isHost ? "buffer" : "utf8",
      }),

    readlink: when("readlink", async ({ path }) => {
      const target = await call<string | Buffer>("readlink", at(path), { encoding: "buffer" });
      return typeof target === "string" ? target : decodeName(target);
    }),

    async mknod(request) {
      if (typeOf(request.mode) !== FileType.file) throw errno("EPERM");
      const { handle } = await create(source, descriptors, { ...request, flags: O_WRONLY | O_EXCL });
      await descriptors.close(handle);
    },

    mkdir: when("mkdir", async (request) => {
      await call("mkdir", at(request.path), request.mode & PLAIN_BITS);
      return undoOnFailure(adopt(source, request, request.mode), () => call("rmdir", at(request.path)));
    }),

    symlink: when("symlink", async (request) => {
      await call("symlink", source.encode(request.target), at(request.path));
      await undoOnFailure(adopt(source, request), () => call("unlink", at(request.path)));
    }),

    link: when("link", ({ path, newPath }) => call("link", at(path), at(newPath))),
    unlink: when("unlink", ({ path }) => call("unlink", at(path))),
    rmdir: when("rmdir", ({ path }) => call("rmdir", at(path))),

    rename: when("rename", async (request) => {
      const { path, newPath, noReplace } = request;
      if (noReplace && (await typeAt(source, newPath)) !== undefined) throw errno("EEXIST");
      if (!source.isHost && (await hasEntries(source, newPath))) throw errno("ENOTEMPTY");
      const isMemfs = !source.isHost && source.hasTrueDescriptors;
      await (isMemfs ? renameOnMemfs(source, request) : call("rename", at(path), at(newPath)));
    }),

    create: when("write", (request) => create(source, descriptors, request)),
    open: async ({ path, flags }) =>
      opened(source, path, flags, await call("open", at(path), openFlags(source, flags, false))),
    read: (request) => descriptors.use(request, "r", (handle) => read(source, handle, request)),

    write: when("write", (request) => {
      // An imitation may keep the bytes, or take the whole of their ArrayBuffer.
      const data = source.isHost ? request.data : Buffer.from(new Uint8Array(request.data).buffer);
      if (request.append) return descriptors.append(request, data);
      return descriptors.use(request, "r+", (handle) =>
        call<number>("write", handle, data, 0, data.length, request.offset),
      );
    }),

    fsync: when("fsync", (request) =>
      descriptors.use(request, "r", (handle) =>
        call(request.dataOnly && has("fdatasync") ? "fdatasync" : "fsync", handle),
      ),
    ),

    fsyncdir: when("fsync", async ({ path }) => {
      if (!source.isHost) return;
      const handle = await call("open", at(path), "r");
      await call("fsync", handle).finally(() => call("close", handle));
    }),

    release: ({ handle }) => descriptors.close(handle),
  };
}
